"""The works that the methods paragraph may cite."""

REFERENCES = {
    "Albert and Chib 1993": (
        "Albert JH, Chib S. Bayesian analysis of binary and polychotomous response data. Journal of the American "
        "Statistical Association 1993; 88: 669-679."
    ),
    "Barnard and Rubin 1999": (
        "Barnard J, Rubin DB. Small-sample degrees of freedom with multiple imputation. Biometrika 1999; 86: 948-955."
    ),
    "Lott and Reiter 2020": (
        "Lott A, Reiter JP. Wilson confidence intervals for binomial proportions with multiple imputation for missing "
        "data. The American Statistician 2020; 74: 109-115."
    ),
    "Miettinen and Nurminen 1985": (
        "Miettinen O, Nurminen M. Comparative analysis of two rates. Statistics in Medicine 1985; 4: 213-226."
    ),
    "Wilson 1927": (
        "Wilson EB. Probable inference, the law of succession, and statistical inference. Journal of the American "
        "Statistical Association 1927; 22: 209-212."
    ),
    "Binder 1983": (
        "Binder DA. On the variances of asymptotically normal estimators from complex surveys. International "
        "Statistical Review 1983; 51: 279-292."
    ),
    "Brunner, Vandemeulebroecke and Mütze 2021": (
        "Brunner E, Vandemeulebroecke M, Mütze T. Win odds: an adaptation of the win ratio to include ties. "
        "Statistics in Medicine 2021; 40: 3367-3384."
    ),
    "Carey, Zeger and Diggle 1993": (
        "Carey V, Zeger SL, Diggle P. Modelling multivariate binary data with alternating logistic regressions. "
        "Biometrika 1993; 80: 517-526."
    ),
    "Carpenter, Roger and Kenward 2013": (
        "Carpenter JR, Roger JH, Kenward MG. Analysis of longitudinal trials with protocol deviation: a framework for"
        " relevant, accessible assumptions, and inference via multiple imputation. Journal of Biopharmaceutical "
        "Statistics 2013; 23: 1352-1371."
    ),
    "Demirtas and Hedeker 2007": (
        "Demirtas H, Hedeker D. Gaussianization-based quasi-imputation and expansion strategies for incomplete "
        "correlated binary responses. Statistics in Medicine 2007; 26: 782-799."
    ),
    "Firth 1993": ("Firth D. Bias reduction of maximum likelihood estimates. Biometrika 1993; 80: 27-38."),
    "Hedeker and Gibbons 1994": (
        "Hedeker D, Gibbons RD. A random-effects ordinal regression model for multilevel analysis. Biometrics 1994; "
        "50: 933-944."
    ),
    "Helenowski and others 2012": (
        "Helenowski IB, Demirtas H, Doganay Erdogan B. On imputing binary data via pairwise associations and "
        "corresponding conditional probabilities. Turkiye Klinikleri Journal of Biostatistics 2012; 4: 1-9."
    ),
    "Jolani and van Buuren 2014": (
        "Jolani S, van Buuren S. Doubly robust imputation of incomplete binary longitudinal data. Journal of "
        "Biometrics and Biostatistics 2014; 5: 194."
    ),
    "Liang and Zeger 1986": (
        "Liang KY, Zeger SL. Longitudinal data analysis using generalized linear models. Biometrika 1986; 73: 13-22."
    ),
    "Mantel and Haenszel 1959": (
        "Mantel N, Haenszel W. Statistical aspects of the analysis of data from retrospective studies of disease. "
        "Journal of the National Cancer Institute 1959; 22: 719-748."
    ),
    "Pustejovsky and Tipton 2018": (
        "Pustejovsky JE, Tipton E. Small-sample methods for cluster-robust variance estimation and hypothesis testing"
        " in fixed effects models. Journal of Business and Economic Statistics 2018; 36: 672-683."
    ),
    "Robins, Rotnitzky and Zhao 1995": (
        "Robins JM, Rotnitzky A, Zhao LP. Analysis of semiparametric regression models for repeated outcomes in the "
        "presence of missing data. Journal of the American Statistical Association 1995; 90: 106-121."
    ),
    "Rubin 1987": ("Rubin DB. Multiple Imputation for Nonresponse in Surveys. New York: Wiley, 1987."),
    "Schafer 1997": ("Schafer JL. Analysis of Incomplete Multivariate Data. London: Chapman and Hall, 1997."),
    "van Buuren and others 2006": (
        "van Buuren S, Brand JPL, Groothuis-Oudshoorn CGM, Rubin DB. Fully conditional specification in multivariate "
        "imputation. Journal of Statistical Computation and Simulation 2006; 76: 1049-1064."
    ),
    "Wilson and Hilferty 1931": (
        "Wilson EB, Hilferty MM. The distribution of chi-square. Proceedings of the National Academy of Sciences "
        "1931; 17: 684-688."
    ),
    "Ye and others 2023": (
        "Ye T, Shao J, Yi Y, Zhao Q. Toward better practice of covariate adjustment in analyzing randomized clinical "
        "trials. Journal of the American Statistical Association 2023; 118: 2370-2382."
    ),
    "Yucel and Zaslavsky 2004": (
        "Yucel RM, Zaslavsky AM. Practical suggestions on rounding in multiple imputation. Proceedings of the Joint "
        "Statistical Meetings, American Statistical Association 2004: 4679-4683."
    ),
}
