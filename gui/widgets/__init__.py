"""Forms, plots and messages: the parts that know nothing of runs or benches."""
