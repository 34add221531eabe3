//! The cost of a job follows the job, however much came before it.
