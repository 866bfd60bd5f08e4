//! How to open a file.

use std::{fmt, marker::PhantomData, path::Path, time::Duration};

use lean_region::Trust;

#[cfg(feature = "etcd")]
use crate::etcd::open as open_etcd;
use crate::file::{self, Blueprint, Region, Request};
use crate::location::{Access, Password, is_url};
use crate::platform::Platform;
use crate::remote::{Home, Opened};
use crate::{Decisions, Election, Error, Log, Result, Status, Store};
use crate::{decisions, election, log, store::mapped};

/// Options for opening a [`Store`], a [`Decisions`], a [`Log`], an [`Election`] or a [`Status`].
///
/// Size, capacity, largest value, seats, mode and `keep_all` are fixed by whoever creates the file.
/// Left unset, they follow the existing file; set to something else, they are an error.
/// `Api` is [`Async`](crate::aio::Async) for the handles of [`aio`](crate::aio).
///
/// ```
/// # let dir = tempfile::tempdir()?;
/// # let path = dir.path().join("jobs");
/// let log = lean_consensus::Log::options().capacity(100_000).max_value(64).open(path)?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[must_use]
pub struct Options<T, Api = ()> {
    request: Request,
    pub(crate) platform: Platform,
    access: Access,
    opens: PhantomData<fn() -> (T, Api)>,
}

impl<T, Api> Options<T, Api> {
    pub(crate) fn new() -> Self {
        let request = Request {
            capacity: None,
            size: None,
            max_value: None,
            seats: None,
            keep_all: None,
            mode: None,
            first_revision: 0,
            draft: false,
            create: true,
            writable: true,
            seat_timeout: Duration::ZERO,
            trust: Trust::default(),
        };
        Options {
            request,
            platform: Platform::default(),
            access: Access::default(),
            opens: PhantomData,
        }
    }

    /// The same options, for handles with other calls.
    pub(crate) fn convert<Other>(&self) -> Options<T, Other> {
        let (platform, access) = (self.platform.clone(), self.access.clone());
        Options { request: Request { ..self.request }, platform, access, opens: PhantomData }
    }

    /// Accepts a file or link that another user put in a sticky directory such as `/tmp`.
    /// Anyone could have, and would then choose what is decided.
    pub fn allow_any_owner(mut self, allow: bool) -> Self {
        self.request.trust.any_owner = allow;
        self
    }

    /// Accepts NFS, CIFS, 9p, FUSE, Ceph and AFS. Agreement then holds only among processes
    /// that reach the file through one mount on one host.
    pub fn allow_any_filesystem(mut self, allow: bool) -> Self {
        self.request.trust.any_filesystem = allow;
        self
    }

    /// Opens a file or a URL of any of `kinds`. A new one is of the first.
    fn reach(&self, path: &Path, kinds: &[Blueprint]) -> Result<Home<Region, Box<dyn Opened>>> {
        let Options { request, platform, access, .. } = self;
        platform.vet().map_err(|kind| Error::new(path, kind))?;
        if is_url(path) {
            return open_etcd(path, kinds, request, platform, access).map(Home::Remote);
        }
        file::open(path, kinds, request).map(Home::File)
    }
}

/// How to reach etcd. A file ignores these, so one set of options serves both.
impl<T, Api> Options<T, Api> {
    /// The etcd user to log in as. The token that etcd gives is renewed as needed.
    pub fn user(mut self, name: impl Into<String>, password: impl Into<String>) -> Self {
        self.access.user = Some((name.into(), Password(password.into())));
        self
    }

    /// The PEM file of the authority that signed the members' certificates, for `etcds://`.
    /// By default those that the system trusts are accepted.
    pub fn ca_certificate(mut self, path: impl AsRef<Path>) -> Self {
        self.access.ca_certificate = Some(path.as_ref().to_owned());
        self
    }

    /// The PEM files of the certificate that this client shows to `etcds://`, and of its key.
    pub fn client_certificate(
        mut self,
        certificate: impl AsRef<Path>,
        key: impl AsRef<Path>,
    ) -> Self {
        self.access.client_certificate = Some((certificate.as_ref().into(), key.as_ref().into()));
        self
    }

    /// How long a call to etcd goes on trying its members: 100 ms to an hour, by default 10 s.
    /// A member that is silent for a tenth of it is passed over.
    pub fn call_timeout(mut self, timeout: Duration) -> Self {
        self.access.timeout = timeout;
        self
    }

    /// Makes a new location, which others cannot open until it is [published](crate::Draft).
    #[doc(hidden)]
    pub fn draft(mut self) -> Self {
        self.request.draft = true;
        self
    }
}

macro_rules! options_of_members {
    ($($opened:ty),*) => {$(
        impl<Api> Options<$opened, Api> {
            /// How many may write or campaign at once: 1 to 4096, by default 256. A store of less
            /// than 4 MiB has fewer by default: one for each 16 KiB.
            pub fn seats(mut self, seats: usize) -> Self {
                self.request.seats = Some(seats as u64);
                self
            }

            /// The file's permission bits, whatever the umask. By default `0o600`.
            pub fn mode(mut self, mode: u32) -> Self {
                self.request.mode = Some(mode);
                self
            }

            /// Whether to create the file if it is missing or empty. By default it is.
            pub fn create(mut self, create: bool) -> Self {
                self.request.create = create;
                self
            }

            /// Opens an existing file without the right to write it. Such a handle cannot ask
            /// to be woken, so while it waits it looks every 5 ms.
            pub fn read_only(mut self, read_only: bool) -> Self {
                self.request.writable = !read_only;
                self
            }
        }
    )*};
}

macro_rules! options_of_writers {
    ($($opened:ty),*) => {$(
        impl<Api> Options<$opened, Api> {
            /// How long a write waits when others hold every seat. By default it does not.
            pub fn seat_timeout(mut self, timeout: Duration) -> Self {
                self.request.seat_timeout = timeout;
                self
            }
        }
    )*};
}

macro_rules! options_of_records {
    ($($opened:ty),*) => {$(
        impl<Api> Options<$opened, Api> {
            /// How many keys or entries the file holds: 1 to 2²⁴, by default 4096.
            pub fn capacity(mut self, capacity: u64) -> Self {
                self.request.capacity = Some(capacity);
                self
            }

            /// The largest value, in bytes: up to 1 MiB, by default 1 KiB.
            pub fn max_value(mut self, bytes: usize) -> Self {
                self.request.max_value = Some(bytes as u64);
                self
            }
        }
    )*};
}

macro_rules! options_of_holders {
    ($($opened:ty),*) => {$(
        impl<Api> Options<$opened, Api> {
            /// What others see while this handle leads or holds a lock, such as an address: any
            /// bytes, up to 256.
            pub fn name(mut self, name: impl AsRef<[u8]>) -> Self {
                self.platform.name = name.as_ref().to_vec();
                self
            }

            /// Lets others take this handle's term, locks and owned keys once it has been frozen
            /// for `lease`: 10 ms or more. A thread renews the lease four times in each.
            ///
            /// This gives up mutual exclusion. A holder can freeze just after
            /// [`is_current`](crate::Leader::is_current) and act when it wakes, so whatever it acts
            /// on must refuse an old [`Term`](crate::Term) or [token](crate::Lock::token).
            pub fn lease(mut self, lease: Duration) -> Self {
                self.platform.lease = Some(lease);
                self
            }

            /// Leaves renewing the lease to [`Leader::renew`](crate::Leader::renew) or
            /// [`Lock::renew`](crate::Lock::renew), so that a hung main loop loses it too.
            pub fn manual_renewal(mut self, manual: bool) -> Self {
                self.platform.manual_renewal = manual;
                self
            }

            /// Succeeds a dead holder as soon as the kernel reports the death, without waiting for
            /// its memory to be torn down. Its sockets and files may still be open then, and its
            /// other threads may still be finishing a system call.
            pub fn early_takeover(mut self, early: bool) -> Self {
                self.platform.early_takeover = early;
                self
            }
        }
    )*};
}

options_of_members!(Store, Decisions, Log, Election);
options_of_writers!(Store, Decisions, Log);
options_of_records!(Decisions, Log);
options_of_holders!(Store, Election);

impl<Api> Options<Store, Api> {
    /// The file's size in bytes: 64 KiB to 128 GiB, by default 16 MiB. All of it is reserved when
    /// the file is made.
    pub fn size(mut self, bytes: u64) -> Self {
        self.request.size = Some(bytes);
        self
    }

    /// Has a new store's revisions start from `revision`, if that is ahead of the clock.
    #[doc(hidden)]
    pub fn first_revision(mut self, revision: u64) -> Self {
        self.request.first_revision = revision;
        self
    }
}

impl Options<Store> {
    /// Joins the store at `path`, or creates it.
    pub fn open(&self, path: impl AsRef<Path>) -> Result<Store> {
        Store::new(self.reach(path.as_ref(), &[mapped::BLUEPRINT])?, &self.platform)
    }
}

impl Options<Decisions> {
    /// Joins the table at `path`, or creates it.
    pub fn open(&self, path: impl AsRef<Path>) -> Result<Decisions> {
        self.reach(path.as_ref(), &[decisions::BLUEPRINT]).and_then(Decisions::new)
    }
}

impl<Api> Options<Log, Api> {
    /// Makes a full log refuse appends until it is [trimmed](Log::trim), where by default it
    /// drops its oldest entry.
    pub fn keep_all(mut self, keep_all: bool) -> Self {
        self.request.keep_all = Some(keep_all);
        self
    }
}

impl Options<Log> {
    /// Joins the log at `path`, or creates it.
    pub fn open(&self, path: impl AsRef<Path>) -> Result<Log> {
        self.reach(path.as_ref(), &[log::BLUEPRINT]).and_then(Log::new)
    }
}

impl Options<Election> {
    /// Joins the election at `path`, or creates it.
    pub fn open(&self, path: impl AsRef<Path>) -> Result<Election> {
        let opened = self.reach(path.as_ref(), &[election::BLUEPRINT])?;
        Election::new(opened, self.platform.clone())
    }
}

impl Options<Status> {
    /// Looks at the file at `path`, of whatever kind, and changes nothing.
    pub fn open(&self, path: impl AsRef<Path>) -> Result<Status> {
        let mut options = self.clone();
        options.request.writable = false;
        let kinds = [decisions::BLUEPRINT, log::BLUEPRINT, election::BLUEPRINT, mapped::BLUEPRINT];
        Status::of(options.reach(path.as_ref(), &kinds)?)
    }
}

#[cfg(not(feature = "etcd"))]
fn open_etcd(
    url: &Path,
    _: &[Blueprint],
    _: &Request,
    _: &Platform,
    _: &Access,
) -> Result<Box<dyn Opened>> {
    Err(Error::new(url, crate::ErrorKind::NoEtcd))
}

impl<T, Api> Clone for Options<T, Api> {
    fn clone(&self) -> Self {
        self.convert()
    }
}

impl<T, Api> fmt::Debug for Options<T, Api> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Options { request, platform, access, .. } = self;
        f.debug_tuple("Options").field(request).field(platform).field(access).finish()
    }
}
