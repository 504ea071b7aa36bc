"""ROOT writes friends, chains, inner lists and odd storage, and says how it reads them."""

import json
from pathlib import Path

import ROOT

ROOT.gErrorIgnoreLevel = ROOT.kFatal
ROOT.gInterpreter.Declare(r"""
struct Header : TObject { int mult; std::vector<unsigned> triggers; ClassDef(Header, 1) };
struct Hit : TObject {
  short match; std::vector<float> charges; std::vector<bool> flags; TArrayI pads;
  ClassDef(Hit, 1)
};
struct Tof : TObject { unsigned short beta; ClassDef(Tof, 1) };

void write_objects(const char *path, int compression) {
  TFile file(path, "RECREATE", "", compression);
  TTree tree("t", "simulated");
  TClonesArray header("Header"), hits("Hit"), tofs("Tof");
  tree.Branch("Event", &header, 2000, 99);
  tree.Branch("Hit", &hits, 2000, 99);
  tree.Branch("Tof", &tofs, 2000, 99);
  TRandom3 rng(1);
  for (int i = 0; i < 300; ++i) {
    header.Delete(); hits.Delete(); tofs.Delete();
    auto &event = *new (header[0]) Header();
    event.mult = rng.Integer(6);
    for (int k = rng.Integer(4); k--;) event.triggers.push_back(820000 + rng.Integer(3));
    for (int h = 0; h < event.mult; ++h) {
      auto &hit = *new (hits[h]) Hit();
      hit.match = rng.Rndm() < 0.4 ? -1 : tofs.GetEntriesFast();
      if (hit.match >= 0) (new (tofs[hit.match]) Tof())->beta = rng.Integer(20000);
      int size = 1 + rng.Integer(3);
      hit.pads.Set(size);
      for (int k = 0; k < size; ++k) {
        hit.charges.push_back(rng.Integer(9));
        hit.flags.push_back(rng.Integer(2));
        hit.pads[k] = hit.charges[k];
      }
    }
    tree.Fill();
  }
  tree.Write();
}

TTree *numbers(const char *name, std::vector<std::string> leaves, int seed, int entries = 200) {
  auto tree = new TTree(name, "simulated");
  std::vector<int> values(leaves.size());
  for (size_t b = 0; b < leaves.size(); ++b) {
    auto colon = leaves[b].find(':');
    auto leaf = leaves[b].substr(colon == std::string::npos ? 0 : colon + 1) + "/I";
    tree->Branch(leaves[b].substr(0, colon).c_str(), &values[b], leaf.c_str());
  }
  TRandom3 rng(seed);
  for (int i = 0; i < entries; ++i) {
    for (auto &value : values) value = rng.Integer(10 + seed);
    tree->Fill();
  }
  tree->ResetBranchAddresses();
  return tree;
}

void write_friends() {
  { TFile file("far.root", "RECREATE"); numbers("far", {"deep"}, 1)->Write(); }
  {
    TFile file("near.root", "RECREATE");
    file.mkdir("d")->cd();
    auto near = numbers("near", {"m", "np"}, 2);
    near->SetAlias("twice", "2 * np");
    near->AddFriend("far", "far.root");
    near->Write();
    file.cd();
    numbers("fewer", {"few"}, 3, 150)->Write();
    auto sorted = numbers("sorted", {"m", "by_index"}, 4);
    sorted->BuildIndex("m");
    sorted->Write();
  }
  TFile file("main.root", "RECREATE");
  auto tree = numbers("t", {"m"}, 5), beside = numbers("beside", {"own"}, 6);
  beside->AddFriend(tree);
  beside->Write();
  tree->AddFriend(beside);
  tree->AddFriend("c=d/near", "near.root");
  tree->Write();
  for (auto name : {"fewer", "sorted"}) {
    auto other = numbers(Form("with_%s", name), {"m"}, 7);
    other->AddFriend(name, "near.root");
    other->Write();
  }
}

void write_others() {
  for (int seed : {1, 3}) {
    TFile file(seed == 1 ? "one.root" : "two.root", "RECREATE");
    numbers("a", {"m"}, seed)->Write();
    numbers("b", {"m"}, seed + 1)->Write();
  }
  {
    TChain chain("a");
    chain.Add("one.root");
    chain.AddFile("two.root", TTree::kMaxEntries, "b");
    chain.AddFile("one.root", TTree::kMaxEntries, "b");
    chain.GetEntries();
    TFile file("chain.root", "RECREATE");
    chain.Write("all");
  }
  {
    TFile file("typo.root", "RECREATE");
    numbers("t", {"m:x", "n", "other:m", "last:n"}, 1)->Write();
  }
  TFile file("full.root", "RECREATE", "", 301);
  TH2S narrow("narrow", "", 3, -0.5, 2.5, 3, -0.5, 2.5);
  TH2D healthy("healthy", "", 3, -0.5, 2.5, 3, -0.5, 2.5);
  TH2D from_one("from_one", "", 30, 0.5, 30.5, 9, -0.5, 8.5);
  for (int i = 0; i < 50000; ++i) {
    narrow.Fill(i % 10 == 0, i % 7 == 0);
    healthy.Fill(i % 10 == 0, i % 7 == 0);
    from_one.Fill(i % 30, i % 7);
  }
  TH2F added("added", "", 3, -0.5, 2.5, 3, -0.5, 2.5);
  added.Add(&narrow);
  auto scaled = (TH2 *)added.Clone("scaled");
  scaled->Scale(0.001);
  auto thinned = (TH2 *)healthy.Clone("thinned");
  thinned->SetBinContent(1, 2, 5);
  file.Write();
}
""")
ROOT.write_objects("objects.root", 101)
ROOT.write_objects("objects_old.root", 301)
ROOT.write_friends()
ROOT.write_others()

OF_OBJECTS = [
    "Sum$(Event.triggers == 820001)",
    "Length$(Event.triggers)",
    "Sum$(Event.triggers[0] % 10)",
    "Sum$(Hit.match >= 0 && Tof.beta[Hit.match] > 9000)",
    "Sum$(Hit.match < 0 || Tof.beta[Hit.match] < 500)",
    "Sum$(Hit.charges)",
    "Sum$(Hit.charges * (Hit.match + 2))",
    "Sum$(Hit.charges[][0])",
    "Length$(Hit.charges)",
]
ASKED = {
    "objects.root:t": OF_OBJECTS,
    "objects_old.root:t": OF_OBJECTS[:4],
    "main.root:t": ["m", "own", "np", "c.np", "c.m", "beside.own", "twice", "deep"],
    "chain.root:all": ["m"],
    "typo.root:t": ["m", "n", "other"],
}
drawn = {}
for reference, expressions in ASKED.items():
    path, name = reference.split(":")
    file = ROOT.TFile(path)
    tree = file.Get(name)
    for expression in expressions:
        size = tree.Draw(expression, "", "goff")
        drawn.setdefault(reference, {})[expression] = [tree.GetV1()[i] for i in range(size)]
Path("drawn.json").write_text(json.dumps(drawn))

file = ROOT.TFile("typo.root")
tree = file.Get("t")
tree.SetScanField(0)
tree.GetPlayer().SetScanRedirect(True)
tree.GetPlayer().SetScanFileName("scan.txt")
tree.Scan("other:n:n*2:other*1000000007", "n != 3")
