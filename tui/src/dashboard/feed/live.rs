//! Following an application: finding it, and finding it again after a restart.

use std::{
    thread::{self, JoinHandle},
    time::{Duration, Instant},
};

use poolscope_instrument::{
    live::{self, Follower},
    model::Process,
};

use super::{Control, Feed, Link, Update, mailbox::Mailbox};
use crate::attach::{self, Attach, Endpoint, Heard, Stream, Summary, Surveyor};

const LOOK_EVERY: Duration = Duration::from_secs(1);

pub(crate) struct Live {
    route: Route,
    mailbox: Option<Mailbox>,
    /// A new connection, which takes over once it has a snapshot.
    successor: Option<Mailbox>,
    followed: Option<Process>,
    last_look: Option<Instant>,
}

enum Route {
    Tcp(Endpoint),
    Sockets(Neighbourhood),
}

/// The applications on this machine.
#[derive(Default)]
struct Neighbourhood {
    /// `None` until the first survey ends.
    applications: Option<Vec<Summary>>,
    /// With the survey's thread while that runs.
    surveyor: Surveyor,
    survey: Option<JoinHandle<(Vec<Summary>, Surveyor)>>,
    browsing: bool,
    /// Those that ran beside the followed one when it was chosen, and so are not its restart.
    bystanders: Vec<u32>,
}

impl Live {
    /// Fails at once if the options name an application that cannot be reached.
    pub(crate) fn new(attach: &Attach) -> anyhow::Result<Self> {
        let route = Route::Sockets(Neighbourhood::default());
        let mut feed =
            Self { route, mailbox: None, successor: None, followed: None, last_look: None };
        if attach.connect.is_some() {
            let endpoint = attach.endpoint()?;
            attach::parse(&Stream::open_promptly(endpoint.clone()).first()?)?;
            feed.mailbox = Some(follow(endpoint.clone()));
            feed.route = Route::Tcp(endpoint);
        } else if let Some(pid) = attach.pid {
            attach.endpoint()?;
            feed.control(Control::Attach(pid));
        } else if let [only] = &live::discover()[..] {
            feed.control(Control::Attach(only.pid));
        }
        Ok(feed)
    }

    /// Looks for applications, and connects to the one that should be followed.
    fn look(&mut self, now: Instant) {
        let seeking =
            self.successor.is_none() && self.mailbox.as_ref().is_none_or(Mailbox::has_ended);
        let due = self.last_look.is_none_or(|last| now >= last + LOOK_EVERY);
        match &mut self.route {
            Route::Tcp(endpoint) if seeking && due => {
                self.last_look = Some(now);
                self.successor = Some(follow(endpoint.clone()));
            }
            Route::Tcp(_) => {}
            Route::Sockets(nearby) if nearby.survey.is_none() => {
                if due && (seeking || nearby.browsing) {
                    self.last_look = Some(now);
                    nearby.start_survey(nearby.browsing || self.mailbox.is_none());
                }
            }
            Route::Sockets(nearby) => {
                let Some(survey) = nearby.survey.take_if(|survey| survey.is_finished()) else {
                    return;
                };
                let (applications, surveyor) = survey.join().unwrap_or_default();
                (nearby.applications, nearby.surveyor) = (Some(applications), surveyor);
                if seeking && let Some(pid) = nearby.choose(self.followed.as_ref()) {
                    self.successor = nearby.connect(pid);
                }
            }
        }
    }
}

impl Neighbourhood {
    fn start_survey(&mut self, is_on_screen: bool) {
        // A first snapshot costs the application something, so ask again only for the screen.
        let mut known = self.applications.clone().unwrap_or_default();
        known.retain(|summary| summary.health.is_some() && !is_on_screen);
        let mut surveyor = std::mem::take(&mut self.surveyor);
        self.survey = Some(thread::spawn(move || (surveyor.survey(&known), surveyor)));
    }

    /// The only application, or else the followed one or its restart.
    fn choose(&self, followed: Option<&Process>) -> Option<u32> {
        let applications = self.applications.as_deref().unwrap_or_default();
        let Some(followed) = followed else {
            return applications.first().filter(|_| applications.len() == 1).map(|only| only.pid);
        };
        let continues = |summary: &&Summary| {
            summary.health.as_ref().is_some_and(|health| health.name == followed.name)
                && !self.bystanders.contains(&summary.pid)
        };
        applications.iter().find(continues).map(|summary| summary.pid)
    }

    fn connect(&mut self, pid: u32) -> Option<Mailbox> {
        let (mut chosen, others): (Vec<_>, _) =
            live::discover().into_iter().partition(|application| application.pid == pid);
        let endpoint = Endpoint::Socket(chosen.pop()?);
        self.bystanders = others.iter().map(|application| application.pid).collect();
        Some(follow(endpoint))
    }
}

impl Feed for Live {
    fn poll(&mut self, now: Instant) -> Update {
        self.look(now);
        let mut update = Update::default();
        if let Some(mut successor) = self.successor.take() {
            update.snapshot = successor.collect(now).0;
            if update.snapshot.is_some() || self.mailbox.is_none() {
                self.mailbox = Some(successor);
            } else if !successor.has_ended() {
                self.successor = Some(successor);
            }
        }
        if let Route::Sockets(nearby) = &self.route {
            update.applications = Some(nearby.applications.clone().unwrap_or_default());
            update.link = match nearby.applications.as_deref() {
                None | Some([_]) => Link::Attaching,
                Some([]) => Link::Alone,
                Some(_) => Link::Undecided,
            };
        }
        if let Some(mailbox) = &mut self.mailbox {
            let (snapshot, link) = mailbox.collect(now);
            (update.snapshot, update.link) = (snapshot.or(update.snapshot), link);
        }
        if let Some(process) = update.snapshot.as_ref().map(|snapshot| &snapshot.process) {
            let before = self.followed.replace(process.clone());
            if before.is_some_and(|before| before != *process) {
                update.notice = Some(format!("now showing {} (pid {})", process.name, process.pid));
            }
        }
        update
    }

    fn control(&mut self, control: Control) {
        let Route::Sockets(nearby) = &mut self.route else { return };
        match control {
            Control::StartBrowsing => nearby.browsing = true,
            Control::StopBrowsing => nearby.browsing = false,
            Control::Attach(pid) => {
                nearby.browsing = false;
                if let Some(mailbox) = nearby.connect(pid) {
                    (self.mailbox, self.successor, self.followed) = (Some(mailbox), None, None);
                }
            }
            _ => {}
        }
    }
}

fn follow(endpoint: Endpoint) -> Mailbox {
    Mailbox::filled_by(move |post| {
        // A link that dies without a word, as TCP can, is given up and made anew.
        let patience = match endpoint {
            Endpoint::Tcp { .. } => Duration::from_secs(30),
            Endpoint::Socket(_) => Duration::MAX,
        };
        let stream = Stream::open_promptly(endpoint);
        let mut follower = Follower::default();
        while let Heard::Line(line) = stream.next(patience)? {
            if !post.send(follower.apply(attach::parse(&line)?).clone()) {
                break;
            }
        }
        Ok(())
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sample;

    fn running(name: &str, pid: u32) -> Summary {
        let mut snapshot = sample::dry_shop();
        (snapshot.process.name, snapshot.process.pid) = (name.into(), pid);
        Summary::of(&snapshot)
    }

    #[test]
    fn a_restart_is_a_new_process_of_the_same_name() {
        let followed = sample::dry_shop().process;
        let mut nearby = Neighbourhood { bystanders: vec![1], ..Default::default() };
        nearby.applications = Some(vec![running("shop", 1), running("mailer", 2)]);
        assert_eq!(nearby.choose(Some(&followed)), None);
        assert_eq!(nearby.choose(None), None);
        nearby.applications.as_mut().unwrap().push(running("shop", 3));
        assert_eq!(nearby.choose(Some(&followed)), Some(3));
    }
}
