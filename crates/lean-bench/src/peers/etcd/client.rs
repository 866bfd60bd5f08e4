//! A blocking gRPC client for etcd. It starts no thread.

use std::{net::SocketAddr, time::Duration};

use anyhow::{Context, Result, bail, ensure};
use bytes::{BufMut, Bytes};
use h2::client::SendRequest;
use http::{HeaderMap, Request};
use prost::Message;
use tokio::{net::TcpStream, runtime};

use super::messages::*;

/// A gRPC message is prefixed by a compression flag and a 32-bit length.
const PREFIX: usize = 5;

pub struct Client {
    address: SocketAddr,
    sender: SendRequest<Bytes>,
    runtime: runtime::Runtime,
}

pub struct Lease {
    id: i64,
    pub length: Duration,
}

impl Client {
    pub fn connect(address: SocketAddr) -> Result<Client> {
        let runtime = runtime::Builder::new_current_thread().enable_io().build()?;
        let (sender, connection) = runtime.block_on(async {
            let stream = TcpStream::connect(address).await?;
            stream.set_nodelay(true)?;
            anyhow::Ok(h2::client::handshake(stream).await?)
        })?;
        runtime.spawn(connection);
        Ok(Client { address, sender, runtime })
    }

    /// Deletes every key, and returns the revision after that.
    pub fn clear(&self) -> Result<i64> {
        let everything = DeleteRequest { key: vec![0], range_end: vec![0] };
        revision_of(self.call::<Reply>("etcdserverpb.KV/DeleteRange", everything)?.header)
    }

    pub fn revision(&self) -> Result<i64> {
        revision_of(self.call::<Reply>("etcdserverpb.KV/Range", range(&[0], None))?.header)
    }

    /// The value of `key`, now or at `revision`.
    pub fn get(&self, key: &[u8], revision: Option<i64>) -> Result<Option<Vec<u8>>> {
        Ok(value_of(self.call("etcdserverpb.KV/Range", range(key, revision))?))
    }

    /// Returns the put's revision.
    pub fn put(&self, key: &[u8], value: &[u8]) -> Result<i64> {
        let put = PutRequest { key: key.into(), value: value.into() };
        revision_of(self.call::<Reply>("etcdserverpb.KV/Put", put)?.header)
    }

    /// Puts `value`, or returns the one that is there, in one transaction.
    pub fn put_if_absent(&self, key: &[u8], value: &[u8]) -> Result<Option<Vec<u8>>> {
        let put = PutRequest { key: key.into(), value: value.into() };
        let transaction = TxnRequest {
            compare: vec![Compare { target: CREATE, key: key.into(), create_revision: Some(0) }],
            success: vec![Operation { range: None, put: Some(put) }],
            failure: vec![Operation { range: Some(range(key, None)), put: None }],
        };
        let mut reply: TxnReply = self.call("etcdserverpb.KV/Txn", transaction)?;
        if reply.succeeded {
            return Ok(None);
        }
        let held = reply.replies.pop().and_then(|reply| reply.range).and_then(value_of);
        held.context("etcd has lost a key").map(Some)
    }

    /// etcd lengthens a lease that is shorter than it allows.
    pub fn grant(&self, length: Duration) -> Result<Lease> {
        let request = GrantRequest { seconds: length.as_secs() as i64 };
        let LeaseReply { id, seconds } = self.call("etcdserverpb.Lease/LeaseGrant", request)?;
        Ok(Lease { id, length: Duration::from_secs(seconds.try_into()?) })
    }

    pub fn renew(&self, &Lease { id, .. }: &Lease) -> Result<()> {
        let reply: LeaseReply =
            self.call("etcdserverpb.Lease/LeaseKeepAlive", LeaseRequest { id })?;
        ensure!(reply.seconds > 0, "an etcd lease ran out before its renewal");
        Ok(())
    }

    /// Sleeps until it leads the election `name`, and returns its fencing token.
    pub fn campaign(&self, name: &[u8], lease: &Lease) -> Result<u64> {
        let request = CampaignRequest { name: name.into(), lease: lease.id };
        let reply: CampaignReply = self.call("v3electionpb.Election/Campaign", request)?;
        Ok(reply.leader.context("etcd named no leader")?.revision.try_into()?)
    }

    fn call<R: Message + Default>(&self, method: &str, message: impl Message) -> Result<R> {
        let mut frame = Vec::with_capacity(PREFIX + message.encoded_len());
        frame.put_u8(0);
        frame.put_u32(message.encoded_len() as u32);
        message.encode(&mut frame)?;
        let request = Request::post(format!("http://{}/{method}", self.address))
            .header("content-type", "application/grpc")
            .header("te", "trailers")
            .body(())?;

        let reply = self.runtime.block_on(async {
            let mut sender = self.sender.clone().ready().await?;
            let (response, mut stream) = sender.send_request(request, false)?;
            stream.send_data(frame.into(), true)?;
            let (head, mut body) = response.await?.into_parts();
            let mut reply = Vec::new();
            while let Some(chunk) = body.data().await.transpose()? {
                body.flow_control().release_capacity(chunk.len())?;
                reply.extend_from_slice(&chunk);
            }
            check_status(&body.trailers().await?.unwrap_or(head.headers)).map(|()| reply)
        });
        let reply = reply.with_context(|| format!("etcd's {method} failed"))?;
        Ok(R::decode(reply.get(PREFIX..).context("etcd sent an empty reply")?)?)
    }
}

/// With one member, a serializable read is as fresh as a linearizable one, and faster.
fn range(key: &[u8], revision: Option<i64>) -> RangeRequest {
    RangeRequest { key: key.into(), revision: revision.unwrap_or(0), serializable: true }
}

fn value_of(mut reply: RangeReply) -> Option<Vec<u8>> {
    reply.found.pop().map(|found| found.value)
}

fn revision_of(header: Option<Header>) -> Result<i64> {
    Ok(header.context("etcd sent no revision")?.revision)
}

fn check_status(headers: &HeaderMap) -> Result<()> {
    match headers.get("grpc-status") {
        Some(status) if status == "0" => Ok(()),
        status => bail!("status {status:?}, {:?}", headers.get("grpc-message")),
    }
}
