//! `LISTEN` and `NOTIFY`, on a channel that has the name of the schema.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use tokio_postgres::AsyncMessage;

use super::address::Address;
use crate::{Listener, News, locked};

const PAYLOADS: [(News, &str); 2] = [(News::Due, "due"), (News::Asked, "asked")];

#[derive(Clone, Default)]
pub(super) struct Listeners(Arc<Mutex<Vec<Listener>>>);

impl Listeners {
    /// Says whether it is the first.
    pub fn add(&self, listener: Listener) -> bool {
        let mut listeners = locked(&self.0);
        listeners.push(listener);
        listeners.len() == 1
    }

    pub fn tell(&self, news: News) {
        locked(&self.0).iter().for_each(|hear| hear(news));
    }
}

pub(super) fn notification(schema: &str, news: News) -> String {
    let payloads = PAYLOADS.iter().filter(|(kind, _)| *kind == news);
    payloads.map(|(_, payload)| format!(r#"NOTIFY "{schema}", '{payload}'; "#)).collect()
}

pub(super) async fn listen(address: Address, listeners: Listeners) {
    loop {
        if let Ok((client, mut connection)) = address.config.connect(address.tls.clone()).await {
            let receive = async {
                while let Some(Ok(message)) = std::future::poll_fn(|task| connection.poll_message(task)).await {
                    let AsyncMessage::Notification(note) = message else { continue };
                    let known = PAYLOADS.iter().filter(|(_, payload)| *payload == note.payload());
                    known.for_each(|(news, _)| listeners.tell(*news));
                }
            };
            let subscribe = async {
                if client.batch_execute(&format!(r#"LISTEN "{}""#, address.schema)).await.is_ok() {
                    // For what happened while no one listened.
                    PAYLOADS.iter().for_each(|(news, _)| listeners.tell(*news));
                    std::future::pending::<()>().await;
                }
            };
            tokio::select!(() = receive => (), () = subscribe => ());
        }
        tokio::time::sleep(Duration::from_secs(1)).await;
    }
}
