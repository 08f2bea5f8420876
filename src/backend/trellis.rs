//! The Viterbi algorithm with a filter on each surviving path, which finds a likely sequence of discrete states.

/// The filters of one stage, which leads from one choice of a discrete state to the next.
pub(crate) trait Stage {
    type Belief;

    /// Offers each state that may follow `from`, whose path is so far `behind` the best one.
    fn weigh(&mut self, from: usize, behind: f64, belief: &Self::Belief, offer: impl FnMut(Move));

    /// Makes a move that was offered.
    fn advance(&mut self, to: usize, note: u8, belief: &Self::Belief, next: &mut Self::Belief);
}

pub(crate) struct Move {
    pub to: usize,
    /// The log-probability of the move and of its measurements.
    pub gain: f64,
    /// Anything of it that the path is to remember.
    pub note: u8,
}

/// The best path into each discrete state, of which there are at most 256.
pub(crate) struct Trellis<B> {
    /// The paths' log-probabilities, and their filters. The second of each is scratch.
    scores: [Vec<f64>; 2],
    beliefs: [Vec<B>; 2],
    /// The best of the scores.
    lead: f64,
    /// A path is dropped once it is this far behind the best.
    beam: f64,
    /// For each stage and each state, the state before it and what is remembered of the move.
    moves: Vec<[u8; 2]>,
}

impl<B: Clone> Trellis<B> {
    /// Every path begins with `belief`, and with its state's log-probability in `scores`.
    pub fn new(scores: Vec<f64>, belief: B, beam: f64) -> Self {
        let (beliefs, lead) = (vec![belief; scores.len()], scores.iter().copied().fold(f64::NEG_INFINITY, f64::max));
        Self { scores: [scores.clone(), scores], beliefs: [beliefs.clone(), beliefs], lead, beam, moves: Vec::new() }
    }

    /// Returns whether any path is left.
    #[inline]
    pub fn extend(&mut self, stage: &mut impl Stage<Belief = B>) -> bool {
        let ([scores, next_scores], [beliefs, next_beliefs]) = (&mut self.scores, &mut self.beliefs);
        let first = self.moves.len();
        self.moves.resize(first + scores.len(), [0; 2]);
        let moves = &mut self.moves[first..];
        next_scores.fill(f64::NEG_INFINITY);
        for (from, &score) in scores.iter().enumerate().filter(|(_, score)| score.is_finite()) {
            stage.weigh(from, self.lead - score, &beliefs[from], |Move { to, gain, note }| {
                if score + gain > next_scores[to] {
                    (next_scores[to], moves[to]) = (score + gain, [from as u8, note]);
                }
            });
        }
        self.lead = next_scores.iter().copied().fold(f64::NEG_INFINITY, f64::max);
        for (to, (score, &mut [from, note])) in next_scores.iter_mut().zip(moves).enumerate() {
            if *score > self.lead - self.beam {
                stage.advance(to, note, &beliefs[usize::from(from)], &mut next_beliefs[to]);
            } else {
                *score = f64::NEG_INFINITY;
            }
        }
        self.scores.swap(0, 1);
        self.beliefs.swap(0, 1);
        self.lead.is_finite()
    }

    /// The state that the best path ends in, and that path's log-probability.
    pub fn best(&self) -> (usize, f64) {
        self.scores[0].iter().copied().enumerate().rev().max_by(|a, b| a.1.total_cmp(&b.1)).unwrap_or_default()
    }

    /// For each stage of the best path, its state and what was remembered.
    pub fn path(&self) -> Vec<[u8; 2]> {
        let mut state = self.best().0 as u8;
        let step_back = |moves: &[[u8; 2]]| {
            let [from, note] = moves[usize::from(state)];
            [std::mem::replace(&mut state, from), note]
        };
        let mut path = Vec::from_iter(self.moves.chunks_exact(self.scores[0].len()).rev().map(step_back));
        path.reverse();
        path
    }
}
