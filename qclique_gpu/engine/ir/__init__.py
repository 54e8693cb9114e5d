"""The engine's instruction set, and the passes that take a list of steps and give a cheaper one, or facts about it.

A circuit is a list of steps on wires, which may have any hashable labels and start in |0⟩. The steps are:

- `Gate` (from `qclique_kernels.gates`): targets, controls, and one of seven kinds.
  - `FLIP`: X on one target.
  - `SWAP`: an exchange of two wires, never controlled.
  - `DIAGONAL`: a diagonal matrix or, with no targets, one phase.
  - `MATRIX`: a dense or sparse matrix.
  - `REFLECT`: Grover's 2|s⟩⟨s| − 1.
  - `PREPARE`: a given state, on wires that nothing has touched.
  - `LOOKUP`: a classical function of some targets, whose value flips the others or, if there are none, the sign.
- `Measure`: a numbered Z measurement of one wire, which may reset it or postselect.
- `Channel`: noise, as Pauli words with probabilities or as Kraus operators.
- `Conditioned`: gates, or one channel, that apply if an `Expression` of measured bits is true.
- `PauliRotation`: exp(iθG), whose angle may be symbolic. A `ParametricProgram` holds these, and turns them into gates
  or bytecode before they run.

What is read at the end is an `Item`: a wire, or a `Parity` of measurements.
"""
