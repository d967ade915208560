"""The stated limits on a request. The ranges keep every intermediate number far inside float64."""

MIN_YEARS = 1e-9  # About 30 ms. A shorter time is now.
MAX_YEARS = 100.0
MIN_LEVEL = 1e-12
MAX_LEVEL = 1e15
MAX_VOLATILITY = 5.0
MAX_RATE = 1.0

MAX_DATES = 50_000  # in one schedule
MAX_STEPS = 100_000
MAX_PATHS = 10**13
MAX_PATH_STEPS = 10**13
MAX_REPLICATES = 4096
MAX_SECONDS = 86_400.0

MAX_ASSETS = 50
MAX_CROSS_GAMMA_ASSETS = 10  # Each pair is a column of the kernel.
MAX_EXERCISE_VOLGA_ASSETS = 20  # Each takes two more fits, and rules that the kernel must follow.
MAX_KERNEL_OPERATIONS = 220_000  # Tracing and compiling so many take about a gigabyte.
MAX_CURVE_POINTS = 500
MAX_GRID_POINTS = 50_000
MAX_DIVIDENDS = 500
MAX_HOLIDAYS = 10_000
MAX_NAME_LENGTH = 64

MAX_SCRIPT_EVENTS = 64
MAX_SCRIPT_VARIABLES = 64
MAX_SCRIPT_LENGTH = 4000
MAX_SCRIPT_EVENT_DATES = 5_000_000  # Its events times its different dates, since each event looks at every date.
MAX_SCRIPT_RIGHT_PAIRS = 50_000  # Its rights, times its rights and its payments with a lag.

MAX_JSON_VALUES = 1_000_000
MAX_JSON_FIELDS = 1000  # of one object. No valid one has a tenth as many.
MAX_CSV_LINES = 1 << 20  # A spreadsheet may save every one of its rows, blank or not.
MAX_LINE_LENGTH = 1 << 20  # of a CSV file, or of an option that is sent beside one
MAX_CSV_LIST_ITEMS = 200_000
MAX_FILE_VALUES = 10_000_000  # In a book's rows, once each has what the options and its market give it.
MAX_WORKBOOK_BYTES = 128 << 20  # Unpacked, with a shared text at each use. 30,000 quotes take a tenth of it.
MAX_WORKBOOK_PARTS = 10_000
MAX_WORKBOOK_TEXTS = 5_000_000

MAX_QUOTES = 100_000  # Every listed SPX option is some 30,000.

MAX_TRADES = 10_000
MAX_MARKETS = 1000
MAX_TAGS = 32  # of one trade
MAX_BOOK_SENSITIVITIES = 2_000_000  # Its trades times their markets' numbers, each of which the answer lists.
MAX_BOOK_DATES = 20_000_000  # In its trades' schedules: nearly 8 years of business days for each of the most trades.
MAX_ECHOED_DATES = 5_000_000  # `extra_dates` times the results in an answer, each of which repeats them.
MAX_ID_LENGTH = 200

MAX_SCENARIOS = 10_000  # Forty years of days.
MAX_REVALUATIONS = 50_000_000  # Trades times scenarios.
MAX_BUCKET_TIMES = 100
MAX_BUCKET_STRIKES = 50
MAX_BUCKETS = 2000

MAX_EXPOSURE_TIMES = 500
MAX_EXPOSURE_VALUATIONS = 1_000_000  # Trades times the times of the profile.
MAX_EXPOSURE_REGRESSIONS = 50_000  # Trades with no formula, times the times at which they are valued.
MAX_EXPOSURE_TRADE_STEPS = 10_000_000  # The same trades times the time steps.
MAX_EXPOSURE_KINDS = 64  # Of those trades. Each kind is a loop of one kernel.
MAX_EXPOSURE_REPLICATES = 64
