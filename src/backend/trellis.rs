//! The Viterbi algorithm with a filter on each surviving path, which finds a likely sequence of discrete states.

/// The filters of one stage, which leads from one choice of a discrete state to the next.
pub(crate) trait Stage {
    type Belief;

    /// Calls `offer` with each state that may follow `from`, and the log-probability of that move and of its measurements.
    fn weigh(&mut self, from: usize, belief: &Self::Belief, offer: impl FnMut(usize, f64));

    /// Makes the move, and returns anything of it that the path is to remember.
    fn advance(&mut self, states: [usize; 2], belief: &Self::Belief, next: &mut Self::Belief) -> u8;
}

/// The best path into each discrete state, of which there are at most 256.
pub(crate) struct Trellis<B> {
    /// The paths' log-probabilities, and their filters. The second of each is scratch.
    scores: [Vec<f64>; 2],
    beliefs: [Vec<B>; 2],
    /// A path is dropped once it is this far behind the best.
    beam: f64,
    /// For each stage and each state, the state before it and what is remembered of the move.
    moves: Vec<[u8; 2]>,
}

impl<B: Clone> Trellis<B> {
    /// Every path begins with `belief`, and with its state's log-probability in `scores`.
    pub fn new(scores: Vec<f64>, belief: B, beam: f64) -> Self {
        let beliefs = vec![belief; scores.len()];
        Self { scores: [scores.clone(), scores], beliefs: [beliefs.clone(), beliefs], beam, moves: Vec::new() }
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
            stage.weigh(from, &beliefs[from], |to, gain| {
                if score + gain > next_scores[to] {
                    (next_scores[to], moves[to][0]) = (score + gain, from as u8);
                }
            });
        }
        let best = next_scores.iter().copied().fold(f64::NEG_INFINITY, f64::max);
        for (to, (score, [from, note])) in next_scores.iter_mut().zip(moves).enumerate() {
            if *score > best - self.beam {
                *note = stage.advance([usize::from(*from), to], &beliefs[usize::from(*from)], &mut next_beliefs[to]);
            } else {
                *score = f64::NEG_INFINITY;
            }
        }
        self.scores.swap(0, 1);
        self.beliefs.swap(0, 1);
        best.is_finite()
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
