"""A Hamming (7,4) code beside no code, with the same time and molecules for each bit of the message."""

import matplotlib.pyplot as plt
import numpy as np

import jaxmc

parity = np.array([[1, 1, 0], [1, 0, 1], [0, 1, 1], [1, 1, 1]])
checks = np.vstack([parity, np.eye(3, dtype=int)])
message = np.random.default_rng(0).integers(0, 2, (2000, 25, 4))
words = np.concatenate([message, message @ parity % 2], -1)
link = jaxmc.Link(
    channel="sphere",
    receiver_radius="5 um",
    distance="4 um",
    diff_molecule="79.4 um^2/s",
    statistics="poisson",
    average="frame",
)


def received(bits, molecules, slot):
    own = link.replace(molecules=molecules, slot_duration=slot, noise_mean=5 * slot)
    counts = jaxmc.transmit(own, bits.reshape(len(bits), -1))
    return np.array(jaxmc.detect(own, counts)).reshape(bits.shape)


def error_rates(molecules, slot):
    heard = received(words, molecules * 4 / 7, slot * 4 / 7)
    corrected = heard ^ ((heard @ checks % 2)[..., None, :] == checks).all(-1)
    return (received(message, molecules, slot) != message).mean(), (corrected[..., :4] != message).mean()


figure, panel = plt.subplots(layout="constrained")
bursts, rates = np.arange(20, 141, 15), {}
for slot, colour in (0.5, "C0"), (2.0, "C1"):
    rates[slot] = plain, coded = np.transpose([error_rates(molecules, slot) for molecules in bursts])
    for own, line, name in (plain, "o-", "no code"), (coded, "s--", "Hamming (7,4)"):
        shown = own * message.size >= 10  # errors
        panel.semilogy(bursts[shown], own[shown], line, color=colour, label=f"{slot} s a bit, {name}")
panel.set(xlabel="Molecules for a bit of the message", ylabel="BER")
panel.legend(frameon=False)
figure.savefig("hamming.png", dpi=150)
