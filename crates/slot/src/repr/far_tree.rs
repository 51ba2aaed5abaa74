//! The numbers of the far leaves, as a balanced search tree in an array.
//!
//! It is an AA tree: a node's lower child is one level below it, and so is its higher child or else
//! that child's higher child. Nodes never move, and are never taken out. No number is 0.

use core::num::NonZero;

/// The link to no node.
pub(super) const NONE: u32 = u32::MAX;

#[derive(Clone, Copy)]
pub(super) struct Node {
    pub(super) number: u32,
    level: u32,
    children: [u32; 2],
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Side {
    Lower,
    Higher,
}

use Side::{Higher, Lower};

/// The place and number of the node with `number`, or else of the nearest on that `side` of it.
#[inline]
pub(super) fn nearest(
    nodes: &[Node],
    root: u32,
    number: usize,
    side: Side,
) -> Option<(usize, NonZero<usize>)> {
    let (mut at, mut best) = (root as usize, (0, 0));
    while let Some(node) = nodes.get(at) {
        let here = node.number as usize;
        let (qualifies, nearer) = match side {
            Lower => (here <= number, Higher),
            Higher => (here >= number, Lower),
        };
        if qualifies {
            best = (at, here);
        }
        at = node.children[if qualifies { nearer } else { side } as usize] as usize;
    }
    Some((best.0, NonZero::new(best.1)?))
}

/// Makes the last node that of `number`, which no other has, and returns the tree's new root.
pub(super) fn insert(nodes: &mut [Node], mut root: u32, number: u32) -> u32 {
    let Some(&node) = nodes.get(root as usize) else {
        let (last, level, children) = (nodes.len() - 1, 1, [NONE; 2]);
        nodes[last] = Node {
            number,
            level,
            children,
        };
        return last as u32;
    };
    let side = if number < node.number { Lower } else { Higher } as usize;
    nodes[root as usize].children[side] = insert(nodes, node.children[side], number);

    let child = |nodes: &[Node], at: u32, side: Side| {
        (nodes.get(at as usize)).map_or(NONE, |node| node.children[side as usize])
    };
    let is_level = |nodes: &[Node], at: u32| {
        (nodes.get(at as usize)).is_some_and(|other| other.level == node.level)
    };
    if is_level(nodes, child(nodes, root, Lower)) {
        root = raise(nodes, root, Lower);
    }
    if is_level(nodes, child(nodes, child(nodes, root, Higher), Higher)) {
        root = raise(nodes, root, Higher);
        nodes[root as usize].level += 1;
    }
    root
}

/// Puts the child on that `side` in its parent's place, and returns it.
fn raise(nodes: &mut [Node], parent: u32, side: Side) -> u32 {
    let child = nodes[parent as usize].children[side as usize];
    let inner = &mut nodes[child as usize].children[1 - side as usize];
    nodes[parent as usize].children[side as usize] = core::mem::replace(inner, parent);
    child
}

#[cfg(test)]
mod tests {
    use super::*;

    fn depth(nodes: &[Node], at: u32) -> u32 {
        let below = |node: &Node| node.children.map(|child| depth(nodes, child));
        (nodes.get(at as usize).map(below)).map_or(0, |[lower, higher]| 1 + lower.max(higher))
    }

    #[test]
    fn the_tree_stays_shallow_in_any_order() {
        const LEN: u32 = 255;
        for order in [|n| n, |n| LEN - 1 - n, |n| n * 97 % LEN] {
            let blank = Node {
                number: 0,
                level: 0,
                children: [0; 2],
            };
            let (mut nodes, mut root) = ([blank; LEN as usize], NONE);
            for n in 0..LEN {
                root = insert(&mut nodes[..=n as usize], root, 2 + 2 * order(n));
            }
            assert!(depth(&nodes, root) <= 16);
            for number in 2..=2 * LEN as usize {
                let find = |side| nearest(&nodes, root, number, side).unwrap().1.get();
                assert_eq!([Lower, Higher].map(find), [number & !1, (number + 1) & !1]);
            }
        }
    }
}
