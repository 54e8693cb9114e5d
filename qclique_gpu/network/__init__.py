"""The networks that users describe, and the records of what a protocol costs on one."""
