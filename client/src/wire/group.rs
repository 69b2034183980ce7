//! Consumer groups and their offsets.

use serde::{Deserialize, Serialize};

use super::Position;

/// The reply to `GET /v1/groups/{group}` and to a seek.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct GroupInfo {
    /// The group's name.
    pub name: String,
    /// How far it has read each partition.
    pub offsets: Vec<GroupOffset>,
    /// Its consumers.
    pub consumers: Vec<ConsumerSummary>,
}

/// How far a group has read one partition.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct GroupOffset {
    /// The topic.
    pub topic: String,
    /// The partition.
    pub partition: u32,
    /// The first offset that is not committed.
    pub offset: u64,
    /// The offset the partition's next record will get.
    pub end: u64,
    /// How many records are left to read.
    pub lag: u64,
}

/// A consumer in its group's list.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct ConsumerSummary {
    /// The consumer's name.
    pub name: String,
    /// The last batch it committed; 0 before the first.
    pub committed: u64,
    /// Its open batch.
    pub open: Option<u64>,
}

/// The reply to `GET /v1/groups`.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct GroupList {
    /// Every group.
    pub groups: Vec<GroupInfo>,
}

/// The body of `POST /v1/groups/{group}/seek`. A seek fences the batches open on what it moves.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(deny_unknown_fields)]
pub struct SeekRequest {
    /// The topic whose offsets move.
    pub topic: String,
    /// Where they move to.
    pub to: Position,
    /// Move these partitions only.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub partitions: Option<Vec<u32>>,
}
