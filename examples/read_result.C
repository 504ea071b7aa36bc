// Print and draw a result with plain ROOT:  root -l -b -q 'read_result.C("result.root")'
void read_result(const char *path = "result.root") {
  TFile file(path);

  TTreeReader table("by_centrality", &file);
  TTreeReaderValue<double> low(table, "percent_low"), high(table, "percent_high");
  TTreeReaderValue<double> value(table, "C4_over_C2"), error(table, "C4_over_C2_err");
  while (table.Next())
    printf("%.3g-%.3g%%: C4/C2 = %.3f +- %.3f\n", *low, *high, *value, *error);

  TCanvas canvas;
  file.Get<TGraphErrors>("corrected/C4_over_C2_by_centrality")->Draw("AP");
  file.Get<TGraphErrors>("measured/C4_over_C2_by_centrality")->Draw("P");
  canvas.SaveAs("C4_over_C2.png");
}
