"""One module for each estimator: how it joins a pipeline."""
