//! The oncelog broker: an exactly-once log and its HTTP front.
