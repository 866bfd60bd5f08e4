//! The library on etcd, and the crate that it stands on, used bare.

use anyhow::{Context, Result, ensure};
use etcd_client::{Compare, CompareOp, Txn, TxnOp};
use tokio::runtime::{Builder, Runtime};

use crate::peers::{Handle, Key, Map, Site, Value};

pub struct OverEtcd {
    store: lean_consensus::Store,
    buffer: Vec<u8>,
}

impl Handle for OverEtcd {
    fn create(_: &Site) -> Result<()> {
        Ok(())
    }

    fn open(site: &Site) -> Result<OverEtcd> {
        let url = format!("etcd://{}/ours", site.etcd.context("etcd is not running")?);
        Ok(OverEtcd { store: lean_consensus::Store::open(url)?, buffer: Vec::new() })
    }
}

impl Map for OverEtcd {
    fn put(&mut self, key: &Key, value: &Value) -> Result<()> {
        Ok(self.store.put(key, value).map(drop)?)
    }

    fn get(&mut self, key: &Key) -> Result<Option<&[u8]>> {
        Ok(self.store.get_into(key, &mut self.buffer)?.then_some(&self.buffer))
    }
}

/// On a runtime of one thread, where no call passes between threads.
pub struct BareClient {
    client: etcd_client::KvClient,
    runtime: Runtime,
    buffer: Vec<u8>,
}

impl Handle for BareClient {
    fn create(_: &Site) -> Result<()> {
        Ok(())
    }

    fn open(site: &Site) -> Result<BareClient> {
        let address = site.etcd.context("etcd is not running")?.to_string();
        let runtime = Builder::new_current_thread().enable_all().build()?;
        let client = runtime.block_on(etcd_client::Client::connect([address], None))?.kv_client();
        Ok(BareClient { client, runtime, buffer: Vec::new() })
    }
}

impl Map for BareClient {
    fn put(&mut self, key: &Key, value: &Value) -> Result<()> {
        Ok(self.runtime.block_on(self.client.put(*key, *value, None)).map(drop)?)
    }

    fn get(&mut self, key: &Key) -> Result<Option<&[u8]>> {
        let found = self.runtime.block_on(self.client.get(*key, None))?.take_kvs().pop();
        Ok(found.map(|found| {
            self.buffer = found.into_key_value().1;
            &self.buffer[..]
        }))
    }
}

/// The bare client, with a condition on each put. No write that lands at most once costs less.
pub struct Conditional(BareClient);

impl Handle for Conditional {
    fn create(_: &Site) -> Result<()> {
        Ok(())
    }

    fn open(site: &Site) -> Result<Conditional> {
        BareClient::open(site).map(Conditional)
    }
}

impl Map for Conditional {
    fn put(&mut self, key: &Key, value: &Value) -> Result<()> {
        let Conditional(BareClient { client, runtime, .. }) = self;
        let always = Compare::mod_revision(*key, CompareOp::Greater, -1);
        let txn = Txn::new().when([always]).and_then([TxnOp::put(*key, *value, None)]);
        ensure!(runtime.block_on(client.txn(txn))?.succeeded(), "the condition failed");
        Ok(())
    }

    fn get(&mut self, key: &Key) -> Result<Option<&[u8]>> {
        let Conditional(bare) = self;
        bare.get(key)
    }
}
