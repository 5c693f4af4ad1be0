import os

# NumPy's own threads would compete with those being measured. Workers inherit this.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
