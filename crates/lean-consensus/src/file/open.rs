//! Joining a region, or creating it. Neither waits for a lock, and a refusal changes no byte.

use std::io::ErrorKind::{AlreadyExists, NotFound};
use std::{fs::File, os::unix::fs::MetadataExt, path::Path};

use lean_region::{CreateError, Locks, Mapping, Place, Trail, advice, create_at, reserve_holes};

use super::refusal::{misplaced, uncreated, unreserved};
use super::{adopt::adopt, presence::Presence};
use super::{header::Header, layout::Blueprint, region::Region, request::Request};
use crate::{Error, ErrorKind, Result};

/// A further attempt is needed only when someone deletes or rewrites the file between our calls.
const ATTEMPTS: usize = 16;

/// Opens the region at `path`, which may be of any of `kinds`. A new one is of the first.
pub(crate) fn open(path: &Path, kinds: &[Blueprint], request: &Request) -> Result<Region> {
    join_or_create(path, kinds, request).map_err(|kind| {
        let advice = match &kind {
            ErrorKind::Io { cause, .. } => advice(path, request.writable, cause),
            _ => None,
        };
        Error::new(path, kind).with_advice(advice)
    })
}

fn join_or_create(
    path: &Path,
    kinds: &[Blueprint],
    request: &Request,
) -> Result<Region, ErrorKind> {
    kinds.first().map_or(Ok(()), |kind| (kind.vet)(request))?;
    request.vet()?;
    let creatable = kinds.first().filter(|_| request.create && request.writable);
    // The header of the file that we tried to make.
    let mut ours = None;
    let mut attempt = || {
        let place = Place::find(path, request.trust).map_err(misplaced)?;
        let file = match (place.open(request.writable).map_err(misplaced), creatable) {
            (Err(ErrorKind::Io { cause, .. }), Some(kind)) if cause.kind() == NotFound => {
                let header = ours.insert(request.header(kind));
                return create(&place, kind, header, request.mode.unwrap_or(0o600)).map(|()| None);
            }
            (opened, _) => opened?,
        };
        match (Header::read(&file), creatable) {
            (Err(ErrorKind::Empty), Some(kind)) => {
                request.agree_with_mode(mode_of(&file)?)?;
                let header = ours.insert(request.header(kind));
                adopt(&file, locks_of(&place, &file)?, kind, header).map(|()| None)
            }
            (header, _) => {
                let region = join(path, place, file, header?, kinds, request)?;
                if ours == Some(region.header) {
                    region.origin().set_here_if_unknown();
                }
                Ok(Some(region))
            }
        }
    };
    for _ in 0..ATTEMPTS {
        match attempt() {
            Ok(Some(region)) => return Ok(region),
            Ok(None) | Err(ErrorKind::Replaced) => {}
            Err(error) => return Err(error),
        }
    }
    Err(ErrorKind::Replaced)
}

/// Makes sure that there is a file: ours, or that of a creator who was quicker.
fn create(place: &Place, kind: &Blueprint, header: &Header, mode: u32) -> Result<(), ErrorKind> {
    let size = (kind.size)(header) as u64;
    match create_at(place, size, mode, |map| kind.set_up(header, map)) {
        Err(CreateError::Io(error)) if error.kind() == AlreadyExists => Ok(()),
        created => created.map_err(|error| uncreated(error, header.kind, size)),
    }
}

fn join(
    path: &Path,
    place: Place,
    file: File,
    header: Header,
    kinds: &[Blueprint],
    request: &Request,
) -> Result<Region, ErrorKind> {
    let Some(kind) = kinds.iter().find(|kind| kind.kind == header.kind) else {
        return Err(ErrorKind::WrongKind { found: header.kind, expected: kinds[0].kind });
    };
    if !(kind.admits)(&header) {
        return Err(Header::damaged());
    }
    request.agree_with(&header)?;
    request.agree_with_mode(mode_of(&file)?)?;

    let size = (kind.size)(&header);
    let map = if request.writable { Mapping::writable(&file) } else { Mapping::read_only(&file) };
    let map = map.map_err(ErrorKind::io("map"))?;
    if map.size() != size {
        let how = if map.size() < size { "cut off at" } else { "grown to" };
        let what = format!("it is {how} {} bytes, and should have {size}", map.size());
        return Err(ErrorKind::damaged(what));
    }

    let locks = if request.writable {
        reserve_holes(&file).map_err(|error| unreserved(error, size as u64))?;
        Some(locks_of(&place, &file)?)
    } else {
        None
    };
    let presence = Trail::new(place, path, &file)
        .and_then(|trail| Presence::new(file, request.writable, trail, &map))
        .map_err(ErrorKind::io("map"))?;
    // Only from here on would we see it being overwritten.
    if Header::read(presence.file()).ok() != Some(header) {
        return Err(ErrorKind::Replaced);
    }
    let (map, path, seat_timeout) = (map.into(), path.to_owned(), request.seat_timeout);
    Ok(Region { header, seat_timeout, map, locks, presence, path })
}

fn mode_of(file: &File) -> Result<u32, ErrorKind> {
    Ok(file.metadata().map_err(ErrorKind::io("open"))?.mode() & 0o777)
}

/// On a second description of `file`.
fn locks_of(place: &Place, file: &File) -> Result<Locks, ErrorKind> {
    let identity = |file: &File| {
        file.metadata().map(|found| (found.dev(), found.ino())).map_err(ErrorKind::io("open"))
    };
    Locks::new(|| match place.open(true).map_err(misplaced) {
        Ok(again) if identity(&again)? == identity(file)? => Ok(again),
        Ok(_) => Err(ErrorKind::Replaced),
        Err(ErrorKind::Io { cause, .. }) if cause.kind() == NotFound => Err(ErrorKind::Replaced),
        Err(error) => Err(error),
    })
}
