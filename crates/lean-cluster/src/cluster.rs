//! Starting a cluster, and harming its members.

use std::net::{Ipv4Addr, SocketAddr, TcpListener};
use std::process::{self, Command};
use std::sync::atomic::{AtomicU8, Ordering::Relaxed};
use std::sync::{LazyLock, Mutex};
use std::{fs, path::PathBuf, thread};

use tempfile::TempDir;

use crate::{Certificates, Proxy, eventually, server::Server};

/// A cluster of three for all the tests of a process that harm no member. Each takes a prefix.
pub fn shared() -> &'static Cluster {
    static SHARED: LazyLock<Cluster> = LazyLock::new(Cluster::of_three);
    &SHARED
}

/// How to start a [`Cluster`].
#[derive(Clone, Copy, Debug, Default)]
pub struct Setup<'a> {
    /// How many members.
    pub members: usize,
    /// Whether clients need TLS, and a certificate of their own.
    pub tls: bool,
    /// More flags for etcd.
    pub flags: &'a [&'a str],
}

/// Members that are numbered from 0. They reach each other through proxies.
pub struct Cluster {
    members: Vec<Member>,
    certificates: Option<Certificates>,
    _dir: TempDir,
}

struct Member {
    address: SocketAddr,
    /// Through which the other members reach it.
    peers: Proxy,
    dir: PathBuf,
    flags: Vec<String>,
    server: Mutex<Option<Server>>,
}

impl Cluster {
    /// With etcd's default timing, under which a lease lasts 2 s or more.
    pub fn of_three() -> Cluster {
        Cluster::start(Setup { members: 3, ..Setup::default() })
    }

    /// Returns once every member serves.
    pub fn start(setup: Setup) -> Cluster {
        let version = Command::new("etcd").arg("--version").output();
        version.expect("these tests need etcd and etcdctl on the path: see .ci/run");
        let (ip, dir) = (own_address(), TempDir::new().unwrap());
        let certificates = setup.tls.then(|| Certificates::new(ip));

        // Held until the proxies have theirs, so that no port is given out twice.
        let ports: Vec<_> = (0..2 * setup.members).map(|_| TcpListener::bind((ip, 0))).collect();
        let port = |number: usize| ports[number].as_ref().unwrap().local_addr().unwrap();
        let proxies: Vec<_> = (0..setup.members).map(|at| Proxy::to(port(2 * at + 1))).collect();
        let all =
            proxies.iter().enumerate().map(|(at, it)| format!("{at}=http://{}", it.address()));
        let all = all.collect::<Vec<_>>().join(",");

        let member = |(at, peers): (usize, Proxy)| {
            let (address, dir) = (port(2 * at), dir.path().join(at.to_string()));
            fs::create_dir(&dir).unwrap();
            let scheme = if setup.tls { "https" } else { "http" };
            let mut flags = vec![
                format!("--name={at}"),
                format!("--data-dir={}/data", dir.display()),
                format!("--listen-client-urls={scheme}://{address}"),
                format!("--advertise-client-urls={scheme}://{address}"),
                format!("--listen-peer-urls=http://{}", port(2 * at + 1)),
                format!("--initial-advertise-peer-urls=http://{}", peers.address()),
                format!("--initial-cluster={all}"),
            ];
            let fixed = ["--pre-vote", "--logger=zap", "--log-level=warn", "--bcrypt-cost=4"];
            // No test cuts the power, and a slow disk would cost members their leader and leases.
            flags.push("--unsafe-no-fsync".into());
            flags.extend(fixed.iter().chain(setup.flags).map(|flag| flag.to_string()));
            if let Some(certificates) = &certificates {
                flags.extend([
                    "--client-cert-auth".into(),
                    format!("--trusted-ca-file={}", certificates.authority().display()),
                    format!("--cert-file={}", certificates.certificate().display()),
                    format!("--key-file={}", certificates.key().display()),
                ]);
            }
            Member { address, peers, dir, flags, server: Mutex::new(None) }
        };
        let members = proxies.into_iter().enumerate().map(member).collect();
        drop(ports);

        let cluster = Cluster { members, certificates, _dir: dir };
        (0..setup.members).for_each(|at| cluster.restart(at));
        cluster.await_health();
        cluster
    }

    /// The location `prefix`, on all members in their order.
    pub fn url(&self, prefix: &str) -> String {
        self.url_via(self.members.iter().map(|member| member.address), prefix)
    }

    /// The location `prefix`, at these addresses of members or of proxies.
    pub fn url_via(&self, addresses: impl IntoIterator<Item = SocketAddr>, prefix: &str) -> String {
        let addresses: Vec<_> = addresses.into_iter().map(|it| it.to_string()).collect();
        let scheme = if self.certificates.is_some() { "etcds" } else { "etcd" };
        format!("{scheme}://{}/{prefix}", addresses.join(","))
    }

    /// The location `prefix`, on all members, with `first` first.
    pub fn url_from(&self, first: usize, prefix: &str) -> String {
        let count = self.members.len();
        self.url_via((0..count).map(|at| self.address((first + at) % count)), prefix)
    }

    /// Where a member serves clients.
    pub fn address(&self, member: usize) -> SocketAddr {
        self.members[member].address
    }

    /// Those of a cluster with TLS.
    pub fn certificates(&self) -> &Certificates {
        self.certificates.as_ref().expect("the cluster has no TLS")
    }

    /// etcdctl, aimed at one member.
    pub fn etcdctl_on(&self, member: usize) -> Command {
        let mut etcdctl = Command::new("etcdctl");
        etcdctl.env_clear().envs(std::env::var_os("PATH").map(|path| ("PATH", path)));
        etcdctl.arg(format!("--endpoints={}", self.address(member)));
        if let Some(certificates) = &self.certificates {
            etcdctl.arg("--cacert").arg(certificates.authority());
            etcdctl.arg("--cert").arg(certificates.certificate());
            etcdctl.arg("--key").arg(certificates.key());
        }
        etcdctl
    }

    /// What etcdctl prints, which must succeed.
    #[track_caller]
    pub fn etcdctl(&self, arguments: &[&str]) -> String {
        let output = self.etcdctl_on(0).args(arguments).output().expect("cannot run etcdctl");
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        String::from_utf8_lossy(&output.stdout).into()
    }

    /// Forgets the history up to now.
    pub fn compact(&self) {
        let fields = self.etcdctl(&["get", "/", "--write-out=fields"]);
        let revision = fields.lines().find_map(|line| line.strip_prefix("\"Revision\" : "));
        self.etcdctl(&["compact", "--physical", revision.unwrap()]);
    }

    /// The Raft leader. Every member must be in good health.
    pub fn leader(&self) -> usize {
        let leads = |&at: &usize| {
            let status = self.etcdctl_on(at).args(["endpoint", "status"]).output().unwrap();
            String::from_utf8_lossy(&status.stdout).split(", ").nth(4) == Some("true")
        };
        eventually("a member leads", || (0..self.members.len()).find(leads))
    }

    /// Waits until every member answers a linearizable read.
    pub fn await_health(&self) {
        for (at, member) in self.members.iter().enumerate() {
            eventually(&format!("member {at} serves"), || {
                // Spares etcdctl its pause after a refused connection.
                std::net::TcpStream::connect(member.address).ok()?;
                let health = self.etcdctl_on(at).args(["endpoint", "health"]).output();
                health.expect("cannot run etcdctl").status.success().then_some(())
            });
        }
    }

    /// SIGKILL.
    pub fn kill(&self, member: usize) {
        self.members[member].server.lock().unwrap().take().expect("not running").signal("KILL");
    }

    /// Starts a member that was killed, on its data.
    pub fn restart(&self, member: usize) {
        let Member { dir, flags, server, .. } = &self.members[member];
        server.lock().unwrap().get_or_insert_with(|| Server::start(dir, flags));
    }

    /// SIGSTOP.
    pub fn stop(&self, member: usize) {
        self.signal(member, "STOP");
    }

    /// SIGCONT.
    pub fn resume(&self, member: usize) {
        self.signal(member, "CONT");
    }

    /// Cuts a member off from the others. Its clients still reach it.
    pub fn isolate(&self, member: usize) {
        // Each of its requests to a peer names its own URL.
        let own = format!("X-Peerurls: http://{}\r", self.members[member].peers.address());
        self.members.iter().for_each(|other| other.peers.cut_those_with(&own));
        self.members[member].peers.cut();
    }

    /// Ends all isolation.
    pub fn rejoin(&self) {
        self.members.iter().for_each(|member| member.peers.mend());
    }

    fn signal(&self, member: usize, name: &str) {
        self.members[member].server.lock().unwrap().as_mut().expect("not running").signal(name);
    }
}

impl Drop for Cluster {
    fn drop(&mut self) {
        for (at, member) in self.members.iter().enumerate().filter(|_| thread::panicking()) {
            let log = fs::read_to_string(member.dir.join("log")).unwrap_or_default();
            let last: Vec<_> = log.lines().rev().take(3).collect();
            last.iter().rev().for_each(|line| eprintln!("member {at}: {line:.300}"));
        }
    }
}

/// A loopback address that no other cluster uses, so that a killed member finds its ports free.
fn own_address() -> Ipv4Addr {
    static STARTED: AtomicU8 = AtomicU8::new(0);
    let [.., high, low] = process::id().to_be_bytes();
    Ipv4Addr::new(127, 1 + STARTED.fetch_add(1, Relaxed) % 250, high, low)
}
