"""The parts of `--model auto`. `blend` puts them together."""
