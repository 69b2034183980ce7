//! Detectable lock-free structures for persistent memory and ordinary disks.
