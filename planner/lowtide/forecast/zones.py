"""Which grid zone each cloud region lies in. Zones have Electricity Maps' names."""

from typing import NamedTuple


class Zone(NamedTuple):
    """A grid, and the regions of each cloud that draw from it, separated by spaces."""

    place: str
    aws: str = ""
    gcp: str = ""
    azure: str = ""

    @property
    def regions(self) -> list[str]:
        """The regions of all three clouds."""
        return f"{self.aws} {self.gcp} {self.azure}".split()


ZONES = {
    "AU-NSW": Zone(
        "New South Wales", "ap-southeast-2", "australia-southeast1", "australiaeast australiacentral australiacentral2"
    ),
    "AU-VIC": Zone("Victoria", "ap-southeast-4", "australia-southeast2", "australiasoutheast"),
    "BE": Zone("Belgium", "", "europe-west1", "belgiumcentral"),
    "BR-CS": Zone("Central Brazil", "sa-east-1", "southamerica-east1", "brazilsouth brazilsoutheast"),
    "CA-ON": Zone("Ontario", "", "northamerica-northeast2", "canadacentral"),
    "CA-QC": Zone("Québec", "ca-central-1", "northamerica-northeast1", "canadaeast"),
    "CH": Zone("Switzerland", "eu-central-2", "europe-west6", "switzerlandnorth switzerlandwest"),
    "CL-SEN": Zone("Chile", "", "southamerica-west1", "chilecentral"),
    "DE": Zone("Germany", "eu-central-1", "europe-west3 europe-west10", "germanywestcentral germanynorth"),
    "DK": Zone("Denmark", "", "", "denmarkeast"),
    "ES": Zone("Spain", "eu-south-2", "europe-southwest1", "spaincentral"),
    "FI": Zone("Finland", "", "europe-north1"),
    "FR": Zone("France", "eu-west-3", "europe-west9", "francecentral francesouth"),
    "GB": Zone("Great Britain", "eu-west-2", "europe-west2", "uksouth ukwest"),
    "HK": Zone("Hong Kong", "ap-east-1", "asia-east2", "eastasia"),
    "ID": Zone("Indonesia", "ap-southeast-3", "asia-southeast2", "indonesiacentral"),
    "IE": Zone("Ireland", "eu-west-1", "", "northeurope"),
    "IL": Zone("Israel", "il-central-1", "me-west1", "israelcentral"),
    "IN-NO": Zone("Northern India", "", "asia-south2"),
    "IN-WE": Zone("Western India", "ap-south-1", "asia-south1", "centralindia westindia"),
    "IT-NO": Zone("Northern Italy", "eu-south-1", "europe-west8 europe-west12", "italynorth"),
    "JP-KN": Zone("Kansai", "ap-northeast-3", "asia-northeast2", "japanwest"),
    "JP-TK": Zone("Tokyo", "ap-northeast-1", "asia-northeast1", "japaneast"),
    "KR": Zone("South Korea", "ap-northeast-2", "asia-northeast3", "koreacentral koreasouth"),
    "MX": Zone("Mexico", "mx-central-1", "northamerica-south1", "mexicocentral"),
    "NL": Zone("Netherlands", "", "europe-west4", "westeurope"),
    "PL": Zone("Poland", "", "europe-central2", "polandcentral"),
    "QA": Zone("Qatar", "", "me-central1", "qatarcentral"),
    "SA": Zone("Saudi Arabia", "", "me-central2"),
    "SE": Zone("Sweden", "eu-north-1", "europe-north2", "swedencentral swedensouth"),
    "SG": Zone("Singapore", "ap-southeast-1", "asia-southeast1", "southeastasia"),
    "TW": Zone("Taiwan", "ap-east-2", "asia-east1"),
    "US-CAL-CISO": Zone("California", "us-west-1", "us-west2", "westus"),
    "US-CAR-SC": Zone("South Carolina", "", "us-east1"),
    "US-CENT-SWPP": Zone("Southern Plains", "", "us-central2"),
    "US-MIDA-PJM": Zone(
        "Mid-Atlantic", "us-east-1 us-east-2 us-gov-east-1", "us-east4 us-east5", "eastus eastus2 northcentralus"
    ),
    "US-MIDW-MISO": Zone("Midwest", "", "us-central1", "centralus"),
    "US-NW-BPAT": Zone("Pacific Northwest", "us-west-2 us-gov-west-1", "us-west1", "westus2"),
    "US-NW-NEVP": Zone("Nevada", "", "us-west4"),
    "US-NW-PACE": Zone("Utah", "", "us-west3"),
    "US-NY-NYIS": Zone("New York"),
    "US-SE-SOCO": Zone("Georgia", "", "us-east2"),
    "US-TEX-ERCO": Zone("Texas", "", "us-south1", "southcentralus"),
    "ZA": Zone("South Africa", "af-south-1", "africa-south1", "southafricanorth southafricawest"),
}

_BY_NAME = {name.lower(): key for key, zone in ZONES.items() for name in (key, *zone.regions)}


def zone_of(name: str) -> str | None:
    """The zone that a cloud region lies in, or that has this name itself, in any letter case."""
    return _BY_NAME.get(name.lower())
