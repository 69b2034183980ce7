//! Reading as a member of a group: poll, print, and only then commit.

use oncelog_client::wire::{ErrorCode, PollRequest};
use oncelog_client::{Client, Committed};

use super::PAGE;
use super::printer::Printer;
use crate::common::output::{count, note};

pub async fn consume(
    client: &Client,
    group: &str,
    name: &str,
    poll: PollRequest,
    printer: &mut Printer,
) -> anyhow::Result<()> {
    let mut consumer = client.consumer(group, name, poll.clone())?;
    while let Some(max) = printer.wants(PAGE) {
        consumer.request_mut().max = max;
        let Some(batch) = consumer.poll().await? else {
            if poll.wait_ms > 0 {
                continue;
            }
            return mention_held_records(client, group, &poll).await;
        };
        if batch.skipped > 0 {
            note(format_args!("warning: retention removed {}", count(batch.skipped, "record")));
        }

        // How much of a failed write arrived is unknown, so none of it counts. Committing even
        // so frees the partitions for the group's other consumers.
        let printed = printer.print(&batch.records);
        let commit = batch.done().with_count(*printed.as_ref().unwrap_or(&0) as u64);
        let outcome = consumer.commit(&commit).await?;
        let printed = count(printed? as u64, "record");
        if matches!(outcome, Committed::Fenced | Committed::NotOpen) {
            note(format_args!(
                "warning: the last {printed} may be read again: a seek or another consumer took \
                 the batch before its commit"
            ));
        }
    }
    Ok(())
}

/// An empty poll looks like the end even while other consumers hold partitions.
async fn mention_held_records(
    client: &Client,
    group: &str,
    poll: &PollRequest,
) -> anyhow::Result<()> {
    let group = match client.group(group).await {
        Err(error) if error.code() == Some(ErrorCode::GroupNotFound) => return Ok(()),
        result => result?,
    };
    let ours = group.offsets.iter().filter(|offset| {
        poll.topics.contains(&offset.topic)
            && poll.partitions.as_ref().is_none_or(|pinned| pinned.contains(&offset.partition))
    });
    let lag: u64 = ours.map(|offset| offset.lag).sum();
    if lag > 0 && group.consumers.iter().any(|consumer| consumer.open.is_some()) {
        note(format_args!("{} left with other consumers of the group", count(lag, "record")));
    }
    Ok(())
}
