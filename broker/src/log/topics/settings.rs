//! A topic's settings as they are stored, and which changes to them are allowed.

use oncelog_client::wire::{Engine, TopicKind, TopicSettings};

use crate::limits::Limits;
use crate::log::{LogError, Result, check};

const DAY_MS: u64 = 86_400_000;
pub(super) const DEFAULT_MAX_DELIVERIES: u32 = 5;

pub(super) fn default_dead_letter(topic: &str) -> String {
    format!("{topic}.dead")
}

#[derive(Clone, Debug, PartialEq, Eq, bincode::Encode, bincode::Decode)]
pub(in crate::log) struct Settings {
    pub partitions: u32,
    pub combining: bool,
    pub dedup_window_ms: u64,
}

impl Default for Settings {
    fn default() -> Self {
        Self { partitions: 1, combining: false, dedup_window_ms: DAY_MS }
    }
}

impl Settings {
    pub fn engine(&self) -> Engine {
        if self.combining { Engine::Combining } else { Engine::Msq }
    }

    /// The settings of `topic` after `change`. `old` is `None` for a new topic.
    pub(super) fn changed(
        topic: &str,
        old: Option<&Self>,
        change: &TopicSettings,
        limits: &Limits,
    ) -> Result<Self> {
        let base = old.cloned().unwrap_or_default();
        let new = Self {
            partitions: change.partitions.unwrap_or(base.partitions),
            combining: change.engine.map_or(base.combining, |engine| engine == Engine::Combining),
            dedup_window_ms: change.dedup_window_ms.unwrap_or(base.dedup_window_ms),
        };
        // A limit that was lowered leaves existing topics as they are.
        check::range(
            "partitions",
            new.partitions.into(),
            1,
            limits.partitions.max(base.partitions).into(),
        )?;
        let is_queue = change.kind == Some(TopicKind::Queue);
        if let Some(old) = old {
            let conflict =
                |what: String| Err(LogError::TopicConflict(format!("topic `{topic}` {what}")));
            if is_queue {
                return conflict("is a log, and its `kind` cannot change".into());
            }
            if new.combining != old.combining {
                return conflict(format!(
                    "runs on {}, and its `engine` cannot change",
                    old.engine()
                ));
            }
            if new.partitions < old.partitions {
                return conflict(format!(
                    "has {} `partitions`, and can only get more",
                    old.partitions
                ));
            }
        }
        let unsupported = [
            ("`\"kind\":\"queue\"`", is_queue),
            ("`retention_ms`", change.retention_ms.flatten().is_some()),
            ("`retention_bytes`", change.retention_bytes.flatten().is_some()),
            ("`compact`", change.compact == Some(true)),
            (
                "`max_deliveries`",
                change.max_deliveries.is_some_and(|most| most != DEFAULT_MAX_DELIVERIES),
            ),
            (
                "`dead_letter`",
                change.dead_letter.as_ref().is_some_and(|name| *name != default_dead_letter(topic)),
            ),
        ];
        match unsupported.into_iter().find(|(_, asked)| *asked) {
            Some((option, _)) => Err(LogError::Unsupported(option.into())),
            None => Ok(new),
        }
    }
}
