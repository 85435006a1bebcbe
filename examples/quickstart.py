"""Simulate a network of 200 nodes, infer it with no kernel given, and say what was recovered."""

import hawkesdask as hd


def main(n_nodes=200, duration=300):
    truth = hd.network(
        "random",
        n_nodes=n_nodes,
        sources=3,
        weight=0.15,
        inhibitory=0.2,
        kernel=hd.Exponential(0.008),
        baseline=10,
    )
    events = hd.simulate(truth, duration, seed=0)
    print(f"Simulated {events.n_events:,} events on {events.n_nodes} nodes.")
    print("Inferring the network. The first run also compiles, which takes about a minute.")

    net = hd.infer(events, fdr=0.05)
    found = net.hawkes.edges()
    matched = found.merge(truth.hawkes.edges(), on=["source", "target"], suffixes=("", "_true"))
    print(f"Chose the kernel {net.attrs['kernel']}.")
    print(
        f"Found {len(found)} edges: {len(matched)} of the {truth.sizes['edge']} true ones, "
        f"and {len(found) - len(matched)} false ones at a false discovery rate of 5%.\n"
    )
    columns = ["source", "target", "weight_true", "weight", "ci_lower", "ci_upper", "qvalue"]
    print(
        matched[columns]
        .sample(8, random_state=0)
        .to_string(index=False, float_format="{:.3g}".format)
    )
    return found, matched


if __name__ == "__main__":
    main()
