"""From a study file to a `Study`, and to the `Problem` that strategies work on."""
