"""The C++ side of `speed.py`: writers that make its files with ROOT, and the rival readers."""


def _members(kind, count):
    """Members that no selection uses, as most of a real tree's are."""
    return f"{kind} " + ", ".join(f"m{kind.title()}{index}" for index in range(count)) + ";"


# Laid out like STAR's picoDst: a split TClonesArray for each class, 200 branches in all.
_PICO_CLASSES = f"""
struct Event : TObject {{
  float mPrimaryVertexX, mPrimaryVertexY, mPrimaryVertexZ;
  unsigned short mRefMult3NegEast, mRefMult3PosEast, mRefMult3NegWest, mRefMult3PosWest;
  int mRunId; unsigned short mNBTOFMatch; std::vector<unsigned> mTriggerIds;
  {_members("float", 25)} {_members("short", 27)}
  ClassDef(Event, 1)
}};
struct Track : TObject {{
  float mPMomentumX, mPMomentumY, mPMomentumZ, mOriginX, mOriginY, mOriginZ;
  char mNHitsFit; unsigned char mNHitsMax, mNHitsDedx; short mNSigmaProton, mBTofPidTraitsIndex;
  {_members("float", 5)} {_members("short", 11)}
  ClassDef(Track, 1)
}};
struct Tof : TObject {{
  unsigned short mBTofBeta; unsigned char mBTofMatchFlag; {_members("short", 8)}
  ClassDef(Tof, 1)
}};
struct Hit : TObject {{ {_members("float", 4)} {_members("short", 6)} ClassDef(Hit, 1) }};
"""

_WRITERS = r"""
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

void write_wide(const char *path, int seed) {
  TFile file(path, "RECREATE", "", 101);
  TTree tree("events", "simulated");
  tree.SetAutoFlush(1000);
  int mult, count;
  float others[251];
  for (int b = 0; b < 251; ++b) {
    if (b == 80) tree.Branch("mult", &mult);
    if (b == 170) tree.Branch("N", &count);
    tree.Branch(Form("quantity%d", b), &others[b]);
  }
  TRandom3 rng(seed);
  for (int i = 0; i < 10000; ++i) {
    draw_event(rng, mult, count);
    for (int b = 0; b < 251; ++b) others[b] = b % 8 ? b + i / 100 : rng.Integer(100);
    tree.Fill();
  }
  tree.Write();
}

void write_pico(const char *path, int events, int seed) {
  TFile file(path, "RECREATE", "", 101);
  TTree tree("events", "simulated");
  TClonesArray header("Event"), tracks("Track"), tofs("Tof");
  tree.Branch("Event", &header, 65536, 99);
  tree.Branch("Track", &tracks, 65536, 99);
  tree.Branch("BTofPidTraits", &tofs, 65536, 99);
  std::deque<TClonesArray> detectors;
  for (int d = 0; d < 7; ++d)
    tree.Branch(Form("Detector%d", d), &detectors.emplace_back("Hit"), 65536, 99);
  TRandom3 rng(seed);
  for (int i = 0; i < events; ++i) {
    int mult, count;
    draw_event(rng, mult, count);
    header.Delete();
    auto &event = *new (header[0]) Event();
    event.mRunId = 19151030 + seed;
    event.mNBTOFMatch = rng.Binomial(mult, 0.6);
    event.mTriggerIds = {rng.Rndm() < 0.9 ? 820000u : 820010u, 820020u};
    tofs.Clear();
    event.mPrimaryVertexX = rng.Gaus(0, 0.7);
    event.mPrimaryVertexY = rng.Gaus(0, 0.7);
    event.mPrimaryVertexZ = rng.Gaus(0, 20);
    event.mRefMult3NegEast = event.mRefMult3PosEast = event.mRefMult3NegWest = mult / 4;
    event.mRefMult3PosWest = mult - 3 * (mult / 4);
    tracks.Clear();
    for (int t = 0; t < 2 * mult; ++t) {
      auto &track = *new (tracks[t]) Track();
      track.mPMomentumX = rng.Gaus(0, 0.5);
      track.mPMomentumY = rng.Gaus(0, 0.5);
      track.mPMomentumZ = rng.Gaus(0, 0.8);
      track.mOriginX = event.mPrimaryVertexX + rng.Gaus(0, 0.4);
      track.mOriginY = event.mPrimaryVertexY + rng.Gaus(0, 0.4);
      track.mOriginZ = event.mPrimaryVertexZ + rng.Gaus(0, 0.4);
      int hits = 10 + rng.Integer(36);
      track.mNHitsFit = rng.Rndm() < 0.6 ? hits : -hits;
      track.mNHitsMax = hits + rng.Integer(46 - hits);
      track.mNHitsDedx = hits - rng.Integer(8);
      track.mNSigmaProton = 1000 * rng.Gaus(rng.Rndm() < 0.15 ? 0 : -8, 1);
      track.mFloat0 = rng.Rndm();
      track.mShort0 = t;
      track.mBTofPidTraitsIndex = rng.Rndm() < 0.6 ? tofs.GetEntriesFast() : -1;
      if (track.mBTofPidTraitsIndex < 0) continue;
      auto &tof = *new (tofs[track.mBTofPidTraitsIndex]) Tof();
      double p = std::hypot(track.mPMomentumX, track.mPMomentumY, track.mPMomentumZ);
      double mass = std::abs(track.mNSigmaProton) < 4000 ? rng.Gaus(0.94, 0.05) : 0.14;
      tof.mBTofBeta = 20000 * p / std::hypot(p, mass);
      tof.mBTofMatchFlag = rng.Integer(20) > 0;
    }
    for (auto &hits : detectors) {
      hits.Clear();
      for (int h = 0; h < mult / 20; ++h) (new (hits[h]) Hit())->mShort0 = rng.Integer(1000);
    }
    tree.Fill();
  }
  tree.Write();
}

void write_rntuple(const char *path, const char *source) {
  ROOT::RDF::RSnapshotOptions options;
  options.fOutputFormat = ROOT::RDF::ESnapshotOutputFormat::kRNTuple;
  ROOT::RDataFrame("events", source).Snapshot("events", path, {"mult", "N"}, options);
}

void write_repeated(const char *path, const char *source, int times) {
  TChain chain("events");
  while (times--) chain.Add(source);
  chain.Merge(path, "fast");
}
"""
WRITERS = _PICO_CLASSES + _WRITERS

EVENT_LOOP = r"""
#include <TChain.h>
#include <TError.h>
#include <TH2D.h>
#include <cmath>
#include <cstdio>

TChain chain("events");
TH2D counts("counts", "", 1200, -0.5, 1199.5, 200, -0.5, 199.5);

void use(const char *name, void *address) {
  chain.SetBranchStatus(name, true);
  chain.SetBranchAddress(name, address);
}

void flat() {
  int mult, count;
  use("mult", &mult); use("N", &count);
  for (Long64_t i = 0; chain.GetEntry(i) > 0; ++i) counts.Fill(mult, count);
}

void tracks() {
  int mult, n, pid[2000];
  float pt[2000], y[2000];
  use("mult", &mult); use("n", &n); use("pid", pid); use("pt", pt); use("y", y);
  for (Long64_t i = 0; chain.GetEntry(i) > 0; ++i) {
    int count = 0;
    for (int t = 0; t < n; ++t)
      count += pid[t] == 2212 && std::abs(y[t]) < 0.5 && pt[t] > 0.4 && pt[t] < 2;
    counts.Fill(mult, count);
  }
}

void pico() {
  const int most = 4000;
  int events, n;
  unsigned short quarter[4];
  float vertex[3], p[3][most], origin[3][most];
  signed char fit[most];
  unsigned char possible[most], dedx[most];
  short sigma[most];
  chain.SetMakeClass(1);
  use("Event", &events); use("Track", &n);
  const char *sides[] = {"NegEast", "PosEast", "NegWest", "PosWest"};
  for (int s = 0; s < 4; ++s) use(Form("Event.mRefMult3%s", sides[s]), &quarter[s]);
  for (int a = 0; a < 3; ++a) {
    use(TString::Format("Event.mPrimaryVertex%c", 'X' + a), &vertex[a]);
    use(TString::Format("Track.mPMomentum%c", 'X' + a), p[a]);
    use(TString::Format("Track.mOrigin%c", 'X' + a), origin[a]);
  }
  use("Track.mNHitsFit", fit); use("Track.mNHitsMax", possible);
  use("Track.mNHitsDedx", dedx); use("Track.mNSigmaProton", sigma);
  auto square = [](double x) { return x * x; };
  for (Long64_t i = 0; chain.GetEntry(i) > 0; ++i) {
    if (std::abs(vertex[2]) >= 30 || square(vertex[0]) + square(vertex[1]) >= 4) continue;
    int count = 0;
    for (int t = 0; t < n; ++t) {
      if (fit[t] <= 20 || fit[t] <= 0.52 * possible[t] || dedx[t] <= 5) continue;
      if (std::abs(sigma[t]) >= 2000) continue;
      double dca2 = 0, pt = std::sqrt(square(p[0][t]) + square(p[1][t]));
      for (int a = 0; a < 3; ++a) dca2 += square(double(origin[a][t]) - vertex[a]);
      double y = std::asinh(p[2][t] / std::sqrt(pt * pt + 0.8804));
      count += dca2 < 1 && pt > 0.4 && pt < 2 && std::abs(y) < 0.5;
    }
    counts.Fill(quarter[0] + quarter[1] + quarter[2] + quarter[3], count);
  }
}

int main(int argc, char **argv) {
  gErrorIgnoreLevel = kError;  // The picoDst's classes have no dictionary here.
  chain.Add(argv[1]);
  chain.SetBranchStatus("*", false);
  chain.GetBranch("Track") ? pico() : chain.GetBranch("pid") ? tracks() : flat();
  std::printf("%.0f\n", counts.GetMean(2) * counts.GetEntries());
}
"""
