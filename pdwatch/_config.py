"""Apart from the operations, since reading a configuration needs no numerical library."""

from monitor.config.loading import load_config as load_config
