"""The library's exception and warnings."""


class InputError(ValueError):
    """The data, an option or a file cannot be used; the message names the cause."""


class MewlsWarning(UserWarning):
    """Base class of every warning from this library."""


class ConvergenceWarning(MewlsWarning):
    """The iteration stopped before the fit had settled."""


class AmbiguousFitWarning(MewlsWarning):
    """No curve stands out from the scatter, or two compete."""


for _public in (InputError, MewlsWarning, ConvergenceWarning, AmbiguousFitWarning):
    _public.__module__ = "mewls"  # in tracebacks and pickles
