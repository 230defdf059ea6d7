from .control import ControlCharts as ControlCharts
from .settings import ChartSettings as ChartSettings
from .textbook import mewma_limit as mewma_limit
from .textbook import mewma_run_length as mewma_run_length
from .tolerance import lag_one_autocorrelation as lag_one_autocorrelation
from .tolerance import tolerance_interval as tolerance_interval
