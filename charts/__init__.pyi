from .control import ControlCharts as ControlCharts
from .limits.textbook import mewma_limit as mewma_limit
from .limits.textbook import mewma_run_length as mewma_run_length
from .limits.tolerance import lag_one_autocorrelation as lag_one_autocorrelation
from .limits.tolerance import tolerance_interval as tolerance_interval
from .settings import ChartSettings as ChartSettings
