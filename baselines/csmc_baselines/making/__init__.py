"""From a controller's name or class to a policy that is compiled for one environment."""
