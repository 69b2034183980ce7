//! `consume`, with and without a group.

use std::io::Write;

use oncelog_client::wire::{NewRecord, PollRequest};
use serde_json::json;

use crate::harness::{Broker, Fate, Process, Proxy, RUNTIME, numbers, wait_until};

fn broker_with_numbers(count: u32) -> Broker {
    let broker = Broker::start();
    broker.spawn("produce t").feed(numbers(0..count)).ok();
    broker
}

#[test]
fn from_and_max_choose_the_records() {
    let broker = broker_with_numbers(12_000);
    assert_eq!(broker.run("consume t --from 3 --max 2").quiet(), "3\n4\n");
    assert!(broker.run("consume t --from 1 --max 11000").ok() == numbers(1..11_001));
    assert_eq!(broker.run("consume t --from 11999 --partition 0").ok(), "11999\n");
    for nothing in ["--from latest", "--from 12000", "--max 0", "--max 0 --follow"] {
        assert_eq!(broker.run(&format!("consume t {nothing}")).quiet(), "", "{nothing}");
    }
    broker.run("consume t --from 12001").exits(1, "past the end");
    broker.run("consume t --partition 1").exits(1, "no partition 1");
    broker.run("consume missing").exits(1, "no topic `missing`");
    assert_eq!(broker.run("group list --json").json(), json!({"groups": []}));
}

#[test]
fn every_partition_is_read_from_a_time_or_an_offset() {
    let broker = Broker::start();
    broker.run("topic create t --partitions 3").ok();
    let records = [(0, 1), (0, 3), (0, 4), (2, 2)].map(|(partition, day)| NewRecord {
        partition: Some(partition),
        timestamp: Some((day - 1) * 86_400_000),
        ..NewRecord::text(format!("day {day}"))
    });
    RUNTIME.block_on(broker.client().produce("t", &records)).unwrap();
    assert_eq!(broker.run("consume t --from 1970-01-02").ok(), "day 3\nday 4\nday 2\n");
    assert_eq!(broker.run("consume t --from 1970-01-04 -f -n 1").ok(), "day 4\n");
    assert_eq!(broker.run("consume t --from 1970-01-04 -g g").ok(), "day 4\n");
    assert_eq!(broker.run("consume t --from 2000-01-01").ok(), "");
    assert_eq!(broker.run("consume t --from 2").ok(), "day 4\n");
}

#[test]
fn json_that_spans_lines_is_printed_on_one() {
    let broker = Broker::start();
    broker.spawn("produce t --format json").feed("{\r\n  \"a b\": [\r    1.0\n  ]\n} null").ok();
    assert_eq!(broker.run("consume t").ok(), "{\"a b\": [1.0]}\nnull\n");
    assert_eq!(broker.run("consume t --follow --max 2").ok(), "{\"a b\": [1.0]}\nnull\n");
    let line = broker.run("consume t --json --max 1").ok();
    assert_eq!(line.lines().count(), 1);
    let record: serde_json::Value = serde_json::from_str(&line).unwrap();
    assert_eq!((&record["offset"], &record["value"]), (&json!(0), &json!({"a b": [1.0]})));
}

#[test]
fn a_group_goes_on_where_it_stopped_under_one_name() {
    let broker = broker_with_numbers(10);
    assert_eq!(broker.run("consume t --group g --max 3").quiet(), numbers(0..3));
    assert_eq!(broker.run("consume t --group g").quiet(), numbers(3..10));
    assert_eq!(broker.run("consume t --group g").quiet(), "");
    assert_eq!(broker.run("consume t --group h --from 8").quiet(), numbers(8..10));
    assert_eq!(RUNTIME.block_on(broker.client().group("g")).unwrap().consumers.len(), 1);
}

#[test]
fn of_a_batch_left_open_only_the_printed_part_is_committed() {
    let broker = broker_with_numbers(10);
    let poll = PollRequest { lease_ms: 3_600_000, ..PollRequest::topic("t") };
    let reply = RUNTIME.block_on(broker.client().poll("g", "cli.t", &poll)).unwrap();
    assert_eq!(reply.records.len(), 10);
    assert_eq!(broker.run("consume t -g g --consumer b").says("10 records left with other"), "");
    assert_eq!(broker.run("consume t --group g --max 4").ok(), numbers(0..4));
    assert_eq!(broker.run("consume t --group g").ok(), numbers(4..10));
}

#[test]
fn a_closed_pipe_ends_it_quietly_and_commits_nothing() {
    let broker = broker_with_numbers(50_000);
    for args in ["consume t", "consume t --follow", "consume t --group g"] {
        let (reader, mut writer) = std::io::pipe().unwrap();
        drop(reader);
        wait_until("no forked child holds the pipe", || writer.write(b"\n").is_err());
        Process::start(broker.command(args).stdout(writer)).finish().quiet();
    }
    assert!(broker.run("consume t --group g --consumer other").ok() == numbers(0..50_000));
}

#[test]
fn following_survives_a_restart_with_no_gap_and_no_repeat() {
    let mut broker = broker_with_numbers(3);
    let proxy = Proxy::start(&broker, |_| Fate::Pass);
    let followers = ["", "--partition 0", "--group g"].map(|how| {
        broker.spawn(&format!("consume t --follow --max 6 {how} --url {}", proxy.url()))
    });
    wait_until("all have caught up", || followers.iter().all(|f| f.stdout() == numbers(0..3)));
    broker.restart();
    broker.spawn("produce t").feed(numbers(3..9)).ok();
    for follower in followers {
        assert_eq!(follower.finish().ok(), numbers(0..6));
    }
}
