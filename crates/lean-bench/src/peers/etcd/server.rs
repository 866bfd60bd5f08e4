//! An etcd of one member, on loopback.

use std::fs::{self, File};
use std::net::{Ipv4Addr, SocketAddr, TcpListener};
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};
use std::{env, io, path::Path, thread};

use anyhow::{Context, Result, bail};
use nix::unistd::Pid;
use tempfile::TempDir;

use super::Client;
use crate::harness::die_with_parent;

const START_UP: Duration = Duration::from_secs(30);

/// Dropping it stops the server and removes its data.
pub struct Server {
    process: Child,
    pub address: SocketAddr,
    dir: TempDir,
}

impl Server {
    /// etcd's version, or `None` if it is not installed.
    pub fn version() -> Option<String> {
        let output = Command::new("etcd").arg("--version").output().ok()?;
        let text = String::from_utf8_lossy(&output.stdout);
        Some(text.lines().next()?.rsplit(' ').next()?.to_owned())
    }

    /// Starts it on two free ports, and waits until it serves.
    pub fn start(scratch: &Path) -> Result<Server> {
        let dir = TempDir::new_in(scratch)?;
        let [address, peer] = free_ports()?;
        let (client_url, peer_url) = (format!("http://{address}"), format!("http://{peer}"));
        let mut command = Command::new("etcd");
        command
            // etcd takes settings from ETCD_* variables, which are meant for another server.
            .env_clear()
            .envs(env::vars_os().filter(|(name, _)| !name.as_encoded_bytes().starts_with(b"ETCD_")))
            .args(["--name", "bench", "--initial-cluster", &format!("bench={peer_url}")])
            .args(["--listen-client-urls", &client_url, "--advertise-client-urls", &client_url])
            .args(["--listen-peer-urls", &peer_url, "--initial-advertise-peer-urls", &peer_url])
            .args(["--logger", "zap", "--log-level", "error", "--data-dir"])
            .arg(dir.path().join("data"))
            .stdin(Stdio::null())
            .stdout(Stdio::null())
            .stderr(File::create(dir.path().join("log"))?);
        let parent = Pid::this();
        // SAFETY: the hook makes two system calls, and neither allocates nor locks.
        unsafe { command.pre_exec(move || die_with_parent(parent)) };
        let process = command.spawn().context("cannot start etcd")?;

        let mut server = Server { process, address, dir };
        let start = Instant::now();
        while Client::connect(address).and_then(|client| client.revision()).is_err() {
            if server.process.try_wait()?.is_some() || start.elapsed() > START_UP {
                let log = fs::read_to_string(server.dir.path().join("log"))?;
                bail!("etcd did not start: {}", log.trim());
            }
            thread::sleep(Duration::from_millis(20));
        }
        Ok(server)
    }
}

fn free_ports() -> io::Result<[SocketAddr; 2]> {
    let bind = || TcpListener::bind((Ipv4Addr::LOCALHOST, 0));
    let (first, second) = (bind()?, bind()?);
    Ok([first.local_addr()?, second.local_addr()?])
}

impl Drop for Server {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}
