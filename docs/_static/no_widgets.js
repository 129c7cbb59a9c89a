// No example has widgets. Without this file, jupyter-sphinx would load their script from the web.
