import os

# Set before any test module makes a backend, and inherited by subprocesses: no test may touch the user's own cache.
os.environ["GREEKFIRE_CACHE_DIR"] = "off"
