//! The top of the command line. Each command declares its own arguments.

use clap::{Parser, Subcommand};

/// A persistent message log where retrying makes each operation happen exactly once.
#[derive(Debug, Parser)]
#[command(name = "oncelog", version)]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Debug, Subcommand)]
pub enum Command {
    /// Print a completion script for a shell
    Completions { shell: clap_complete::Shell },
}
