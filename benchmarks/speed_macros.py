"""The C++ side of `speed.py`: writers that make its files with ROOT, and the rival readers."""

WRITERS = r"""
// A steeply falling multiplicity with 5% pileup, and a Poisson count that follows it.
void draw_event(TRandom3 &rng, int &mult, int &count) {
  double size = 450 * std::pow(rng.Rndm(), 3);
  if (rng.Rndm() < 0.05) size += 450 * std::pow(rng.Rndm(), 3);
  mult = std::max(0., size + rng.Gaus(0, std::sqrt(2 * size)));
  count = rng.Poisson(0.04 * size);
}

void write_flat(const char *path, Long64_t events, int compression, int seed) {
  TFile file(path, "RECREATE", "", compression);
  TTree tree("events", "simulated");
  int mult, count;
  tree.Branch("mult", &mult);
  tree.Branch("N", &count);
  TRandom3 rng(seed);
  for (Long64_t i = 0; i < events; ++i) { draw_event(rng, mult, count); tree.Fill(); }
  tree.Write();
}

void write_tracks(const char *path, Long64_t events, int compression) {
  TFile file(path, "RECREATE", "", compression);
  TTree tree("events", "simulated");
  int mult, count, n, pid[2000];
  float pt[2000], y[2000];
  tree.Branch("mult", &mult);
  tree.Branch("n", &n);
  tree.Branch("pid", pid, "pid[n]/I");
  tree.Branch("pt", pt, "pt[n]/F");
  tree.Branch("y", y, "y[n]/F");
  TRandom3 rng(1);
  for (Long64_t i = 0; i < events; ++i) {
    draw_event(rng, mult, count);
    n = mult / 2;
    for (int t = 0; t < n; ++t) {
      pid[t] = (rng.Rndm() < 0.4 ? 2212 : 211) * (rng.Rndm() < 0.8 ? 1 : -1);
      pt[t] = 0.1 + rng.Exp(0.5);
      y[t] = rng.Uniform(-1, 1);
    }
    tree.Fill();
  }
  tree.Write();
}
"""

EVENT_LOOP = r"""
#include <TChain.h>
#include <TH2D.h>
#include <cmath>
#include <cstdio>

int main(int argc, char **argv) {
  TChain chain("events");
  chain.Add(argv[1]);
  TH2D counts("counts", "", 1200, -0.5, 1199.5, 200, -0.5, 199.5);
  int mult, count, n, pid[2000];
  float pt[2000], y[2000];
  const bool tracks = chain.GetBranch("pid");
  chain.SetBranchAddress("mult", &mult);
  if (tracks) {
    chain.SetBranchAddress("n", &n);
    chain.SetBranchAddress("pid", pid);
    chain.SetBranchAddress("pt", pt);
    chain.SetBranchAddress("y", y);
  } else {
    chain.SetBranchAddress("N", &count);
  }
  for (Long64_t i = 0; chain.GetEntry(i) > 0; ++i) {
    if (tracks) {
      count = 0;
      for (int t = 0; t < n; ++t)
        count += pid[t] == 2212 && std::abs(y[t]) < 0.5 && pt[t] > 0.4 && pt[t] < 2;
    }
    counts.Fill(mult, count);
  }
  std::printf("%.0f\n", counts.GetMean(2) * counts.GetEntries());
}
"""
