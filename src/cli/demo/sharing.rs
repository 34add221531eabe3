//! The part of the tour in which a second person joins by a link.

use serde_json::{Value, json};

use super::{COLLECTION, Tour, failed};
use crate::cli::output::plain;
use crate::env::Env;
use crate::error::Result;
use crate::identity::Password;

pub const NAME: &str = "A friend";
pub const TITLE: &str = "Buy rye bread";

impl Tour<'_> {
    pub async fn share(&self) -> Result<Value> {
        let record = |id| json!({"collection": COLLECTION, "id": id});
        self.say("\n4. A second person joins by a link.")?;
        let password = Password::generate(&Env::system());
        self.friend.call("account.create", json!({"account": "demo-friend", "password": password.expose()})).await?;
        self.friend.call("profile.set", json!({"name": NAME})).await?;
        let link = self.laptop.call("share", json!({"collections": [COLLECTION]})).await?["link"].take();
        self.say(&format!("   laptop  shares `{COLLECTION}`: {:.48}…", plain(&link)))?;

        self.friend.call("join", json!({"link": link})).await?;
        let joined = self.friend.call("record.get", record("tea")).await?["record"].take();
        self.say(&format!("   friend  joins from another account, and sees {joined}"))?;
        let bread = json!({"id": "bread", "title": TITLE});
        self.friend.call("record.put", json!({"collection": COLLECTION, "record": bread})).await?;
        self.say(&format!("   friend  adds \"{TITLE}\""))?;

        self.friend.sync().await?;
        self.phone.sync().await?;
        let added = self.phone.call("record.get", record("bread")).await?["record"].take();
        if joined.is_null() || added.is_null() {
            return Err(failed("a shared record did not arrive"));
        }
        let history = self.phone.call("record.history", record("bread")).await?;
        let by = &history["history"][0]["name"];
        self.say(&format!("   phone   sees {added}, written by {by}"))?;
        Ok(json!({"joined": joined, "added": added, "by": by}))
    }
}
