"""The sizes past which input is refused."""

MAX_GRID_SIDE = 256
MAX_BEAMS = 2048
MAX_LINE_OF_SIGHT_BEAMS = 3  # so few make no picture
MAX_SOLIDS = 64
MAX_CORNERS = 1000  # of one polygon
MAX_FEATURES = 32
MAX_TRANSITIONS = 2000
MAX_PRESSURE_ATM = 1000.0
MIN_PRESSURE_ATM = 1e-6
MAX_COORDINATE_CM = 1e6
MIN_SCAN_SAMPLES = 32  # with the laser on, around each feature
MAX_SCAN_SAMPLES = 2**20  # in one beam's sweep
MAX_SCAN_VALUES = 2**23  # in one frame: sweeps × beams × samples
MAX_SCAN_LINES = 20_000
