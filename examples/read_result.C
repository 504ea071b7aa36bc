// Print and draw a result with plain ROOT:  root -l -b -q 'read_result.C("result.root")'
void read_result(const char *path = "result.root") {
  TFile file(path);

  TTreeReader table("by_centrality", &file);
  TTreeReaderValue<double> low(table, "percent_low"), high(table, "percent_high");
  TTreeReaderValue<double> value(table, "C4_over_C2"), error(table, "C4_over_C2_err");
  while (table.Next())
    printf("%.3g-%.3g%%: C4/C2 = %.3f +- %.3f\n", *low, *high, *value, *error);

  // A result has the first three graphs only with systematic errors, a baseline and --volume.
  const char *graphs[][2] = {{"corrected/C4_over_C2_by_centrality_sys", "2"},
                             {"corrected/baseline_C4_over_C2_by_centrality", "L"},
                             {"corrected/vfc_C4_over_C2_by_centrality", "P"},
                             {"measured/C4_over_C2_by_centrality", "P"},
                             {"corrected/C4_over_C2_by_centrality", "P"}};
  TMultiGraph all;
  for (auto [key, option] : graphs)
    if (auto graph = file.Get<TGraphErrors>(key)) {
      all.Add(graph, option);
      all.SetTitle(Form(";%s;%s", graph->GetXaxis()->GetTitle(), graph->GetYaxis()->GetTitle()));
    }
  TCanvas canvas;
  all.Draw("A");
  canvas.SaveAs("C4_over_C2.png");
}
