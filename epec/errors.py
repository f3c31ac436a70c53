"""The errors that bad input raises."""


class EpecError(ValueError):
    """Bad input. The message names the place and the fix."""


class ModelError(EpecError):
    """A model that cannot be handled soundly."""


class InstanceError(EpecError):
    """An instance, table or point file that cannot be used."""


class OptionError(EpecError):
    """An unknown option, or a value outside its domain."""


class SolverError(RuntimeError):
    """A numerical routine gave up. It never reaches the user as an exception: it weakens the verdict."""


class TimeLimitError(SolverError):
    """A numerical routine ran out of time, which is no fault of the model or of the routine."""
