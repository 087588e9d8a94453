"""The only code that uses the JVM, the SparkContext or Hadoop's files, or tests for Connect."""
