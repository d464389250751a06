//! A checkout's stack, joined to the place that it stems from.

use std::{ptr, sync::OnceLock};

use super::paths::Location;
use crate::process::sections::Section;

/// `S` is a stack.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Link<S> {
    /// Where the stream that checks out was made. It stands in the place of whatever polls that.
    Made(S),
    /// Where its blocking job was started.
    Job(S),
    /// The line that spawned its task.
    Task(Location),
}

impl<S> Link<S> {
    #[inline]
    pub(super) fn try_map<T>(self, convert: impl FnOnce(S) -> Option<T>) -> Option<Link<T>> {
        Some(match self {
            Self::Made(stack) => Link::Made(convert(stack)?),
            Self::Job(stack) => Link::Job(convert(stack)?),
            Self::Task(line) => Link::Task(line),
        })
    }
}

impl<T> Link<&T> {
    #[inline]
    fn address(self) -> usize {
        match self {
            Self::Made(stack) | Self::Job(stack) => ptr::from_ref(stack).addr(),
            Self::Task(line) => ptr::from_ref(line).addr(),
        }
    }
}

/// The joined stacks that one stack has given rise to: a tree that only grows, read without a lock.
#[derive(Debug)]
pub(super) struct Links<T: 'static>(OnceLock<Box<Node<T>>>);

#[derive(Debug)]
struct Node<T: 'static> {
    key: usize,
    joined: Option<&'static T>,
    rest: [Links<T>; 2],
}

impl<T> Default for Links<T> {
    fn default() -> Self {
        Self(OnceLock::new())
    }
}

impl<T> Links<T> {
    #[inline]
    pub(super) fn find_or_add(
        &self,
        link: Link<&T>,
        join: impl Fn() -> Option<&'static T>,
    ) -> Option<&'static T> {
        let key = link.address();
        let (mut place, mut turns) = (self, (key as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15));
        loop {
            let node = match place.0.get() {
                Some(node) => node,
                None => place.add(key, &join),
            };
            if node.key == key {
                return node.joined;
            }
            place = &node.rest[(turns >> 63) as usize];
            turns = turns.rotate_left(1);
        }
    }

    #[cold]
    fn add(&self, key: usize, join: &dyn Fn() -> Option<&'static T>) -> &Node<T> {
        let _stay = Section::Locked.enter();
        self.0.get_or_init(|| Box::new(Node { key, joined: join(), rest: Default::default() }))
    }
}
