//! etcd's keys as a store's items.

use std::time::SystemTime;

use etcd_client::KeyValue;

use super::Store;
use crate::Result;
use crate::etcd::keys::{Span, successor};
use crate::etcd::{fault::Fault, grant::Purpose, read::Read, session::Session, site::Site};
use crate::store::backend::{Bookmark, Key, Meta, Page, SNAPSHOT_KEYS};

/// etcd limits a reply by keys and not by bytes, so a page starts with a few, to see their size.
const FIRST_KEYS: usize = 32;
const PAGE_BYTES: usize = 8 << 20;

/// Of a key that was put at `revision`, on `lease`. Only another program's lease takes a call.
pub(super) fn meta(site: &Site, revision: i64, lease: i64) -> Result<Meta> {
    let purpose = Purpose::of(lease);
    let expires = match purpose {
        Some(Purpose::Expiry(time)) => Some(time),
        None if lease != 0 => {
            let left =
                site.run(async |session| session.cluster.call().time_to_live(lease).await)?;
            SystemTime::now().checked_add(left)
        }
        _ => None,
    };
    Ok(Meta { revision: site.number(revision), expires, owned: purpose == Some(Purpose::Holder) })
}

/// All pages of a list show one revision, unless that is compacted meanwhile.
pub(super) fn page(store: &Store, prefix: Key, bookmark: Option<Bookmark>) -> Result<Page> {
    let (site, mut span) = (&store.site, Span::under(store.key(prefix)));
    let skipped = span.start.len() - prefix.bytes.len();
    if let Some(Bookmark { after, .. }) = bookmark {
        span.start = successor(&store.key(Key { bytes: after, ..prefix }));
    }
    let mut pinned = bookmark.map(|it| site.revision(it.revision));
    let (keys, revision, more) = loop {
        let (mut keys, revision) = match pinned.take() {
            Some(revision) => (Vec::new(), revision),
            None => {
                let mut found = site.look([Read::page(span.clone(), FIRST_KEYS)])?;
                match found.page() {
                    (keys, false) => break (keys, found.revision, false),
                    (keys, true) => (keys, found.revision),
                }
            }
        };
        let filled = site.run(async |session| fill(session, &span, revision, &mut keys).await)?;
        if let Some(more) = filled {
            break (keys, revision, more);
        }
    };
    let item = |key: KeyValue| {
        let meta = meta(site, key.mod_revision(), key.lease())?;
        let (mut key, value) = key.into_key_value();
        Ok(meta.into_item(key.split_off(skipped), value))
    };
    let items = keys.into_iter().map(item).collect::<Result<_>>()?;
    Ok(Page { items, revision: store.tell(revision), more })
}

/// Adds the next keys as they were at `revision`, and says whether more follow; or returns `None`
/// if that revision has been compacted since.
async fn fill(
    session: &Session,
    span: &Span,
    revision: i64,
    keys: &mut Vec<KeyValue>,
) -> Result<Option<bool>, Fault> {
    loop {
        let bytes: usize = keys.iter().map(|key| key.key().len() + key.value().len()).sum();
        let room =
            (PAGE_BYTES * keys.len()).checked_div(bytes).unwrap_or(FIRST_KEYS).min(SNAPSHOT_KEYS);
        if room <= keys.len() {
            return Ok(Some(true));
        }
        let start = keys.last().map_or_else(|| span.start.clone(), |last| successor(last.key()));
        let rest = Span { start, end: span.end.clone() };
        let read = Read::page(rest, room - keys.len()).at(revision);
        let (next, more) = match session.cluster.call().read(&[read]).await {
            Err(Fault::Compacted) => return Ok(None),
            found => found?.page(),
        };
        keys.extend(next);
        if !more {
            return Ok(Some(false));
        }
    }
}
