"""Files and Python objects in, weight matrices out; and the result writers."""
