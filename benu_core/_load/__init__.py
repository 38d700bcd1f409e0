"""Loading a graph of any size in bounded memory, by stages that threads or Spark tasks run."""
