"""Running a function of one row over a batch: chunks, blocks, threads and memory."""
