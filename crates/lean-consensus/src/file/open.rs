//! Joining a region, or creating it. Neither takes a lock, and a refusal changes no byte.

use std::io::ErrorKind::{AlreadyExists, NotFound};
use std::io::{self, Read};
use std::path::{self, Path};
use std::{fs::File, os::unix::fs::MetadataExt};

use lean_region::{CreateError, Locks, Mapping, Place, PlaceError, create_whole, reserve_holes};

use super::{Header, Kind, Layout, Parts, Region, Request};
use crate::seats::Seats;
use crate::{Error, ErrorKind, Result};

/// A further attempt is needed only when someone deletes the file between two of our calls.
const ATTEMPTS: usize = 16;

impl Region {
    /// Opens the region at `path`. With no `kind`, any will do and none is created.
    pub fn open(path: &Path, kind: Option<Kind>, request: &Request) -> Result<Region> {
        join_or_create(path, kind, request).map_err(|cause| Error::new(path, cause))
    }
}

fn join_or_create(path: &Path, kind: Option<Kind>, request: &Request) -> Result<Region, ErrorKind> {
    request.vet()?;
    let creatable = kind.filter(|_| request.create && request.writable);
    for _ in 0..ATTEMPTS {
        let place = Place::find(path, request.trust).map_err(misplaced)?;
        match (join(path, &place, kind, request), creatable) {
            (Err(ErrorKind::Io { cause, .. }), Some(kind)) if cause.kind() == NotFound => {
                create(&place, kind, request)?;
            }
            (Err(ErrorKind::Replaced), _) => {}
            (joined, _) => return joined,
        }
    }
    Err(ErrorKind::Replaced)
}

/// Makes sure that there is a file: ours, or that of a creator who was quicker.
fn create(place: &Place, kind: Kind, request: &Request) -> Result<(), ErrorKind> {
    let header = request.header(kind);
    let layout = Layout::of(&header);
    let mode = request.mode.unwrap_or(0o600);
    match create_whole(place.path(), layout.size as u64, mode, |map| layout.fill(&header, map)) {
        Err(CreateError::Io(error)) if error.kind() == AlreadyExists => Ok(()),
        created => created.map_err(|error| uncreated(error, &layout)),
    }
}

fn join(
    path: &Path,
    place: &Place,
    kind: Option<Kind>,
    request: &Request,
) -> Result<Region, ErrorKind> {
    let file = place.open(request.writable).map_err(misplaced)?;
    let metadata = file.metadata().map_err(ErrorKind::io("open"))?;
    let identity = (metadata.dev(), metadata.ino());

    let header = Header::decode(&start_of(&file).map_err(ErrorKind::io("read"))?)?;
    if let Some(expected) = kind.filter(|&expected| expected != header.kind) {
        return Err(ErrorKind::WrongKind { found: header.kind, expected });
    }
    request.agree_with(&header, metadata.mode() & 0o777)?;

    let layout = Layout::of(&header);
    let map = if request.writable { Mapping::writable(&file) } else { Mapping::read_only(&file) };
    let map = map.map_err(ErrorKind::io("map"))?;
    if map.size() != layout.size {
        let how = if map.size() < layout.size { "cut off at" } else { "grown to" };
        let what = format!("it is {how} {} bytes, and should have {}", map.size(), layout.size);
        return Err(ErrorKind::damaged(what));
    }

    let seats = if request.writable {
        reserve_holes(&file).map_err(|error| uncreated(error, &layout))?;
        let locks = Locks::new(|| reopen(place, identity))?;
        Some(Seats::new(locks, header.seats, request.seat_timeout))
    } else {
        None
    };
    let absolute = path::absolute(path).map_err(ErrorKind::io("open"))?;
    let parts = Parts::new(map, &header, &layout);
    Ok(Region { header, layout, parts, seats, file, identity, path: path.to_owned(), absolute })
}

fn start_of(file: &File) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::with_capacity(Header::SIZE);
    file.take(Header::SIZE as u64).read_to_end(&mut bytes)?;
    Ok(bytes)
}

/// A second description of the file that we already have open.
fn reopen(place: &Place, identity: (u64, u64)) -> Result<File, ErrorKind> {
    let file = place.open(true).map_err(misplaced)?;
    let metadata = file.metadata().map_err(ErrorKind::io("open"))?;
    if (metadata.dev(), metadata.ino()) == identity { Ok(file) } else { Err(ErrorKind::Replaced) }
}

fn misplaced(error: PlaceError) -> ErrorKind {
    match error {
        PlaceError::NotAFile(what) => ErrorKind::Foreign { what: format!("a {what}") },
        PlaceError::NoDirectory(cause) => ErrorKind::Io { action: "find its directory", cause },
        PlaceError::Planted { owner } => ErrorKind::Planted { owner },
        PlaceError::Filesystem(filesystem) => ErrorKind::UnfitFilesystem { filesystem },
        PlaceError::Io(cause) => ErrorKind::Io { action: "open", cause },
    }
}

fn uncreated(error: CreateError, layout: &Layout) -> ErrorKind {
    match error {
        CreateError::NoSpace { free } => ErrorKind::NoSpace { needed: layout.size as u64, free },
        CreateError::Io(cause) => ErrorKind::Io { action: "create", cause },
    }
}
