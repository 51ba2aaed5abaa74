//! One build of this program, running in a role and spoken to line by line.

use std::io::{BufRead, BufReader, Lines, Write};
use std::path::{Path, PathBuf};
use std::process::{Child, ChildStdout, Command, Stdio};

use crate::Result;

/// Dropping it kills the process.
pub(crate) struct Process {
    build: PathBuf,
    child: Child,
    replies: Lines<BufReader<ChildStdout>>,
}

impl Process {
    pub(crate) fn start(build: &Path, args: &[&str]) -> Result<Self> {
        let mut command = Command::new(build);
        command
            .args(args)
            .stdin(Stdio::piped())
            .stdout(Stdio::piped());
        let mut child = command.spawn()?;
        let replies = BufReader::new(child.stdout.take().expect("a pipe")).lines();
        let build = build.to_owned();
        Ok(Self {
            build,
            child,
            replies,
        })
    }

    pub(crate) fn tell(&mut self, order: &str) -> Result {
        Ok(writeln!(
            self.child.stdin.as_ref().expect("a pipe"),
            "{order}"
        )?)
    }

    pub(crate) fn reply(&mut self) -> Result<String> {
        let line = self.replies.next();
        Ok(line.ok_or_else(|| format!("{} ended early", self.build.display()))??)
    }

    pub(crate) fn ask(&mut self, order: &str) -> Result<String> {
        self.tell(order)?;
        self.reply()
    }

    /// Ends its input, and waits for it to succeed.
    pub(crate) fn finish(mut self) -> Result {
        match self.child.wait()? {
            status if status.success() => Ok(()),
            status => Err(format!("{}: {status}", self.build.display()).into()),
        }
    }

    /// Kills it, and returns the lines that it had still printed.
    pub(crate) fn kill(mut self) -> Result<Vec<String>> {
        self.child.kill()?;
        match self.child.wait()?.code() {
            None => Ok(self.replies.by_ref().collect::<std::io::Result<_>>()?),
            Some(code) => Err(format!("{} exited with {code}", self.build.display()).into()),
        }
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
