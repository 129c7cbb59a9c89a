"""The ``data`` of a model from a formula."""

from __future__ import annotations

from functools import cached_property

import patsy
from statsmodels.base.data import PandasData

from .._model.design.new_data import NewDataRules


class FormulaData(PandasData):
    rules: NewDataRules

    @cached_property
    def design_info(self) -> patsy.DesignInfo:
        """Rebuilt only when asked for, as a saved formula may use a function that is absent."""
        return self.rules.restored_design().info

    @property
    def model_spec(self) -> patsy.DesignInfo:
        """The name that statsmodels 0.15 uses."""
        return self.design_info
