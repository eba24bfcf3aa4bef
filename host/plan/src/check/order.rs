//! The order that `needs` puts a group's steps in.

use crate::Links;

/// Answers "is this step upstream of that one?" without a table of all pairs.
#[derive(Default)]
pub(crate) struct Order {
    /// Each step after all that it waits for.
    pub sorted: Vec<usize>,
    rank: Vec<usize>,
    needs: Vec<Vec<usize>>,
    /// Each step hangs under its latest need. A subtree's numbers are contiguous, which settles chains at once.
    subtree: Vec<std::ops::Range<usize>>,
}

impl Order {
    /// Also gives the cycles, each as the steps along it.
    pub fn of(links: &[Links]) -> (Self, Vec<Vec<usize>>) {
        let (sorted, cycles) = sort(links);
        let mut rank = vec![0; links.len()];
        sorted.iter().enumerate().for_each(|(place, &step)| rank[step] = place);
        let parent = |step: usize| {
            links[step].needs.iter().copied().filter(|&need| rank[need] < rank[step]).max_by_key(|&need| rank[need])
        };
        let mut size = vec![1; links.len()];
        for (step, parent) in sorted.iter().rev().filter_map(|&step| Some((step, parent(step)?))) {
            size[parent] += size[step];
        }
        let (mut subtree, mut next_under, mut next_root) = (vec![0..0; links.len()], vec![0; links.len()], 0);
        for &step in &sorted {
            let next = parent(step).map_or(&mut next_root, |parent| &mut next_under[parent]);
            subtree[step] = *next..*next + size[step];
            *next += size[step];
            next_under[step] = subtree[step].start + 1;
        }
        (Self { sorted, rank, needs: links.iter().map(|links| links.needs.clone()).collect(), subtree }, cycles)
    }

    pub fn is_upstream(&self, earlier: usize, later: usize) -> bool {
        if self.needs[later].binary_search(&earlier).is_ok() {
            return true;
        }
        let (mut open, mut seen) = (self.needs[later].clone(), std::collections::BTreeSet::new());
        while let Some(step) = open.pop() {
            if self.subtree[earlier].contains(&self.subtree[step].start) {
                return true;
            }
            if self.rank[step] > self.rank[earlier] && seen.insert(step) {
                open.extend(&self.needs[step]);
            }
        }
        false
    }
}

fn sort(links: &[Links]) -> (Vec<usize>, Vec<Vec<usize>>) {
    #[derive(Clone, Copy, PartialEq)]
    enum Mark {
        New,
        OnTrail,
        Done,
    }
    const MOST_CYCLES: usize = 10;
    let (mut marks, mut sorted, mut cycles) = (vec![Mark::New; links.len()], Vec::new(), Vec::new());
    let awaited = |step: usize| links[step].needs.iter().chain(&links[step].producers).copied();
    for start in 0..links.len() {
        if marks[start] != Mark::New {
            continue;
        }
        marks[start] = Mark::OnTrail;
        let mut trail = vec![(start, awaited(start))];
        while let Some((step, rest)) = trail.last_mut() {
            match rest.next() {
                None => {
                    marks[*step] = Mark::Done;
                    sorted.push(*step);
                    trail.pop();
                }
                Some(next) if marks[next] == Mark::New => {
                    marks[next] = Mark::OnTrail;
                    trail.push((next, awaited(next)));
                }
                Some(next) if marks[next] == Mark::OnTrail && cycles.len() < MOST_CYCLES => {
                    cycles.push(trail.iter().map(|(step, _)| *step).skip_while(|&step| step != next).collect());
                }
                Some(_) => {}
            }
        }
    }
    (sorted, cycles)
}
