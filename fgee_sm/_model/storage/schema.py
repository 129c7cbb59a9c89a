"""Between the package's records and the saved form, which the manual lays out.

The keys here, and those that each kind of term declares, are the format. The records' own names and
fields may change freely.
"""

from __future__ import annotations

from ..._core.bases.expansion import Expansion
from ..._core.correlation.factor import Estimate
from ..._core.equations.unit_information import Part, UnitInformation
from ..._core.execution.design_columns import Covariates
from ..._core.execution.shifted import History, Shifted
from ..._core.functionals.scales import Scale
from ..._core.inference.covariance import Covariance
from ..._core.inference.degrees import Degrees
from ..._core.inference.fitted import Cautions, Convergence, Fitted, Smoothing, UnitParts
from ..._core.inference.leverage import Leverage
from ..._core.inference.resampling import LastStep
from ..._core.inference.satterthwaite import BellMcCaffrey, EffectiveUnits, QuadraticForm
from ..._core.inference.saved_bands import Earlier, EarlierDegrees
from ..._input.columns.clusters import Labels, Times
from ..._input.columns.grid import Grid
from ..._input.data.model_frame import ModelFrame, Names
from ..._input.data.survey import Survey, SurveyCounts
from ..._sections import Conversion, Section, each, one_of
from ..._terms.registry import SAVED_CALLS, SAVED_FINDINGS, SAVED_TERMS
from ..design.design import Design
from ..design.new_data import NewDataRules
from ..design.saved_design import SavedDesign
from ..design.specification import Counts, Specification
from . import choices, upstream

CHOICE = Conversion(choices.describe, choices.build)
FAMILY = Conversion(upstream.describe_family, upstream.build_family)
LINK = Conversion(upstream.describe_link, upstream.build_link)

GRID = Section(
    Grid, axes="axes", order="order", units="kinds", names="names", lags_in_hours="lags_in_hours"
)
_HISTORY = Section(
    History, values="values", multipliers="multipliers", shapes="shapes", columns="columns"
)
_SHIFTED = Section(Shifted, plain="plain", histories=("histories", each(_HISTORY)))
_VARYING = Conversion(
    lambda varying: _SHIFTED.save(varying) if isinstance(varying, Shifted) else varying,
    lambda saved: _SHIFTED.load(saved) if "histories" in saved else saved,
)
COLUMNS = Section(Covariates, scalars="scalars", varying=("varying", _VARYING), offset="offset")
NAMES = Section(
    Names,
    outcome="outcome",
    outcome_source="source",
    columns="columns",
    terms="terms",
    labelled="is_labelled",
)
_CODING = Section(
    SavedDesign,
    ("kinds", SAVED_CALLS),
    column_names="column_names",
    factors="factors",
    terms="terms",
    scope="scope",
    scope_fingerprints="fingerprints",
    scalar_variables="columns",
    curve_variables="curves",
    ordered_levels="ordered",
    row_fingerprints="contextual",
)
_FORMULA = Section(
    NewDataRules,
    text="formula",
    coding=(
        "design",
        Conversion(
            lambda design: _CODING.save(
                SavedDesign.of(design) if isinstance(design, Design) else design
            ),
            _CODING.load,
        ),
    ),
    arguments="arguments",
    curve_columns="curves",
    variables="variables",
    ranges="other_ranges",
    level_ranges="level_ranges",
)
_COUNTS = Section(
    Counts,
    clusters="clusters",
    curves="curves",
    points="points",
    smallest="smallest",
    largest="largest",
    without_history="without_history",
    unreached="unreached",
    dropped="dropped",
    survey=(
        "survey",
        Section(SurveyCounts, outer_groups="outer_groups", strata="strata", weights="weights"),
    ),
)
MODEL = Section(
    Specification,
    ("terms", SAVED_TERMS),
    design=("names", NAMES),
    formula=("rules", _FORMULA),
    grid=("grid", GRID),
    bases=("functions", CHOICE),
    family=("family", FAMILY),
    working_correlation=("cov_struct", CHOICE),
    update_correlation="update_dep",
    counts=("counts", _COUNTS),
    arguments="arguments",
    constant="constant",
)

_UNIT_INFORMATION = Section(
    UnitInformation,
    parts=("parts", each(Section(Part, units="units", roots="roots"))),
    count="n_units",
)
_LEVERAGE = Section(
    Leverage,
    whiten="whiten",
    root="root",
    shares=("information", _UNIT_INFORMATION),
    weights="weights",
    others="others",
)
_COUNT = one_of(
    spread=Section(
        QuadraticForm, stretches="starts", coordinates="coordinates", mean="mean", spread="spread"
    ),
    leverage=Section(
        BellMcCaffrey,
        stretches="starts",
        leverage=("leverage", _LEVERAGE),
        other_units="n_others",
        counts_alone="counts_alone",
    ),
    moves=Section(
        EffectiveUnits, stretches="starts", moves="influences", bases="bases", whiten="whiten"
    ),
)
_EARLIER_DEGREES = Section(
    EarlierDegrees,
    whiten="whiten",
    shares="information",
    other_units="n_others",
    most="most",
    variances="variances",
    noise="noise",
    sums=("form", _COUNT),
)
_COVARIANCE = Section(
    Covariance,
    matrix="matrix",
    df="df",
    df_forms=(
        "degrees",
        Section(
            Degrees,
            average=("average", _COUNT),
            local=("local", _COUNT),
            observed=("observed", _COUNT),
            most="most",
            one_multiple="has_one_multiple",
        ),
    ),
    bias="bias",
    earlier_bands=(
        "earlier",
        Section(Earlier, pooled="is_pooled", combined_df=("degrees", _EARLIER_DEGREES)),
    ),
)
FIT = Section(
    Fitted,
    coefficients="theta",
    smoothing=(
        "smoothing",
        Section(
            Smoothing,
            rule="rule",
            parameters="parameters",
            edf="edf",
            profile="profile",
            orthogonal="is_orthogonal",
            smoothers="smoothers",
        ),
    ),
    convergence=(
        "convergence",
        Section(
            Convergence,
            maxiter="maxiter",
            coefficients="thetas",
            distances="distances",
            halvings="halvings",
            initial_converged="initial_converged",
            converged="converged",
        ),
    ),
    cov_type="cov_type",
    covariances=("covariances", each(_COVARIANCE)),
    scale="scale",
    initial_scale="initial_scale",
    dispersion="dispersion",
    correlation=("estimates", each(Section(Estimate, parameters="params", remark="remark"))),
    notes=(
        "cautions",
        Section(
            Cautions,
            ("of_terms", SAVED_FINDINGS),
            effective_clusters="support",
            partly_one_cluster="lone",
            separated="is_separated",
            too_coarse="too_coarse",
            disagrees="disagrees",
            skewed="skewed",
            uncentred="uncentred",
            not_estimable="blind",
            one_cluster="one_unit",
            unreached="unreached",
            empty="empty",
            thin="thin",
            absorbed_by_strata="absorbed",
            small_groups="small_groups",
            few_in_strata="few_in_strata",
            uneven_sizes="uneven_sizes",
            silent="silent",
            underdispersed="underdispersed",
        ),
    ),
    seed="seed",
    randomness="randomness",
    versions="versions",
    resampling=(
        "last_step",
        Section(
            LastStep,
            inverse="inverse",
            pull="penalty_gradient",
            scores="scores",
            sizes="sizes",
            order="order",
        ),
    ),
    sign_flips=(
        "unit_parts",
        Section(
            UnitParts,
            moves="influences",
            leverage=("leverage", _LEVERAGE),
            df="df",
            stretches="starts",
            order="order",
            local_leverage=("local", _LEVERAGE),
        ),
    ),
)

_LABELS = Section(Labels, codes="codes", levels="levels")
DATA = Section(
    ModelFrame,
    outcome="outcome",
    design=("covariates", COLUMNS),
    weights="weights",
    used="kept",
    groups=("groups", _LABELS),
    times=("times", Section(Times, values="values", metric="is_metric")),
    nesting="nesting",
    survey=(
        "survey",
        Section(Survey, weights="weights", units="units", strata="strata"),
    ),
    index="index",
    grid=("grid", GRID),
    names=("names", NAMES),
    dropped="dropped",
    variables="variables",
    curve_variables="curve_variables",
    long_cells="cells",
)

BASES = Section(Expansion, bases=("functions", CHOICE), axes="axes")
SCALE = Section(
    Scale,
    label="label",
    link=("link", LINK),
    null="null",
    exp_label="exp_label",
    link_name="link_name",
    is_mean="is_mean",
)


def curves_section(curves: type, averages: type) -> Section:
    """For estimated curves, whose two records belong to a later layer."""
    mixture = Section(
        averages,
        link=("link", LINK),
        shares="shares",
        sizes="sizes",
        pairs="pairs",
        logs="takes_logs",
    )
    return Section(
        curves,
        fit=("fitted", FIT),
        bases=("expansion", BASES),
        weights=("weights", COLUMNS),
        names="names",
        grid=("grid", GRID),
        scale=("scale", SCALE),
        derivative="derivative",
        averages=("mixture", mixture),
        family_wise="is_family",
        labels="labels",
        are_levels="are_levels",
        remarks="remarks",
        outcome="outcome",
        words="words",
        ordered="ordered",
        compared="compared",
        constant="constant",
    )
