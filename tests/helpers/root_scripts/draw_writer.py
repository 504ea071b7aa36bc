"""Run by real ROOT: write a tree, and what TTree::Draw makes of each text in texts.json."""

import json
from pathlib import Path

import ROOT

ROOT.gErrorIgnoreLevel = ROOT.kFatal
ROOT.gInterpreter.Declare("""
void write_tree() {
  TFile file("draw.root", "recreate");
  TTree tree("t", "");
  int a, b, c, d; float x; ULong64_t mask; std::vector<float> v; std::vector<int> q;
  tree.Branch("a", &a); tree.Branch("b", &b); tree.Branch("c", &c); tree.Branch("d", &d);
  tree.Branch("x", &x); tree.Branch("mask", &mask); tree.Branch("v", &v); tree.Branch("q", &q);
  TRandom3 random(1);
  for (int entry = 0; entry < 200; ++entry) {
    a = random.Integer(20); b = 1 + random.Integer(6); c = 1 + random.Integer(3);
    d = 1 + random.Integer(2); x = random.Gaus(0, 5);
    mask = ULong64_t(random.Integer(256)) << 56;
    v.clear(); q.clear();
    for (int track = random.Integer(5); track > 0; --track) {
      v.push_back(random.Rndm() < 0.2 ? NAN : random.Gaus());
      q.push_back(int(random.Integer(3)) - 1);
    }
    tree.Fill();
  }
  file.Write();
}
""")
ROOT.write_tree()

with ROOT.TFile("draw.root") as file:
    tree, drawn = file.Get("t"), {}
    for text in json.loads(Path("texts.json").read_text()):
        size = tree.Draw(f"({text})", "", "goff")
        drawn[text] = [tree.GetV1()[entry] for entry in range(size)]
Path("drawn.json").write_text(json.dumps(drawn))
