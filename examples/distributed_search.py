"""Le Gall and Magniez's search: a leader finds the one marked worker among 256, and never asks them one by one."""

import pennylane as qp

import qclique_gpu as qc

workers = [f"worker {i}" for i in range(256)]
net = qc.Clique(["leader", *workers], qubits={"leader": 8 + len(workers)}, bandwidth=1)
address, queries = net.register("leader")[:8], net.register("leader")[8:]


@qp.qnode(qp.device("qclique.gpu", network=net))
def search(marked):
    qc.DistributedSearch(address, queries, leader="leader", workers=workers, marked=marked)
    return qp.probs(address)


if __name__ == "__main__":
    probabilities = search(["worker 77"])
    print(f"found {workers[probabilities.argmax()]} with probability {probabilities.max():.4f}")
    print(qc.cost(search)(["worker 77"]))
